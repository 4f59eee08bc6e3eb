//! The Arrow batch of a call's rows, whatever fills its columns.

use std::sync::Mutex;

use arrow_array::RecordBatch;
use arrow_array::types::{Float64Type, Int64Type};

use crate::buffer::Buffer;
use crate::request::{Request, Rows};
use crate::team::{Team, lock};

/// The rows that a thread fills at a time.
const CHUNK: usize = 2048;

/// Consecutive rows of a batch. Every place in its columns must be written.
pub struct Chunk<'a> {
    /// The index of its first row in the batch.
    pub first: usize,
    pub times: &'a mut [f64],
    pub columns: Vec<&'a mut [f64]>,
}

/// Labels the `rows` of a request, and has the team `fill` their columns. They are ordered by step
/// and then by trajectory, the one order that does not depend on where a run is cut in time.
pub fn batch(
    (request, rows): (&Request, &Rows),
    trajectories: usize,
    dt: f64,
    team: &Team,
    fill: &(dyn Fn(Chunk) + Sync),
) -> RecordBatch {
    let len = trajectories * request.row_count();
    let mut columns = Buffer::many(3 + rows.columns.len(), len, team);
    let [mut trajectory, mut step, mut time] = [(); 3].map(|()| columns.remove(0));

    let mut pieces: Vec<_> =
        columns.iter_mut().map(|column| column.values().chunks_mut(CHUNK)).collect();
    let labels = (trajectory.values::<i64>().chunks_mut(CHUNK))
        .zip(step.values::<i64>().chunks_mut(CHUNK))
        .zip(time.values().chunks_mut(CHUNK));
    let chunks = Mutex::new(labels.enumerate().map(|(index, ((numbers, steps), times))| {
        let columns = pieces.iter_mut().flat_map(Iterator::next).collect();
        (numbers, steps, Chunk { first: index * CHUNK, times, columns })
    }));
    team.each(|| {
        for (numbers, steps, chunk) in std::iter::from_fn(|| lock(&chunks).next()) {
            let mut step = rows.first_step + (chunk.first / trajectories) as u64 * rows.every;
            let mut own = chunk.first % trajectories;
            for (labels, time) in numbers.iter_mut().zip(steps).zip(&mut *chunk.times) {
                *labels.0 = request.trajectory(own) as i64;
                (*labels.1, *time) = (step as i64, step as i64 as f64 * dt);
                own += 1;
                if own == trajectories {
                    (own, step) = (0, step + rows.every);
                }
            }
            fill(chunk);
        }
    });

    let labels = [
        ("trajectory", trajectory.into_array::<Int64Type>()),
        ("step", step.into_array::<Int64Type>()),
        ("t", time.into_array::<Float64Type>()),
    ];
    let names = rows.columns.iter().map(String::as_str);
    let values = names.zip(columns.into_iter().map(Buffer::into_array::<Float64Type>));
    RecordBatch::try_from_iter(labels.into_iter().chain(values))
        .expect("all columns have one length")
}
