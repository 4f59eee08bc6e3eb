//! Kept positions, turned into Arrow columns of coordinates, drifts and energies.

use std::sync::{Arc, Mutex};

use arrow_array::{ArrayRef, Float64Array, Int64Array, RecordBatch};

use crate::error::{Error, Result};
use crate::lanes::MAX_WIDTH;
use crate::schedule::Job;
use crate::stepper::Observations;
use crate::team::{Team, lock};
use crate::walker::{Bank, Position};

/// The rows that one task fills.
const CHUNK: usize = 8192;

/// One of [`Column::NAMES`].
#[derive(Clone, Copy, Debug)]
pub struct Column(usize);

impl Column {
    /// What a row can hold beside `trajectory`, `step` and `t`.
    pub const NAMES: [&str; 15] = [
        "r",
        "theta",
        "phi",
        "phi_unwrapped",
        "b_r",
        "b_theta",
        "b_phi",
        "T_r",
        "T_theta",
        "T_phi",
        "V",
        "E",
        "x",
        "y",
        "z",
    ];
    const FIRST_CARTESIAN: usize = 12;

    pub fn named(name: &str) -> Result<Self> {
        let index = Self::NAMES.iter().position(|known| *known == name);
        index.map(Self).ok_or_else(|| Error::Invalid(format!("there is no column {name:?}")))
    }
}

/// The steps `first_step`, `first_step + every`, … up to and including the last stop.
#[derive(Clone, Debug)]
pub struct Rows {
    pub first_step: u64,
    pub every: u64,
    pub columns: Vec<Column>,
}

impl Rows {
    pub(crate) fn count(&self, last_step: u64) -> usize {
        last_step.checked_sub(self.first_step).map_or(0, |span| (span / self.every + 1) as usize)
    }
}

/// Evaluates a trace, `[trajectory][row]`. The batch is ordered by step and then by trajectory,
/// the one order that does not depend on where a run is cut in time.
pub(crate) fn batch(job: &Job, rows: &Rows, trace: &[Position], team: &Team) -> RecordBatch {
    let len = trace.len();
    let (mut trajectory, mut step, mut time) = (vec![0; len], vec![0; len], vec![0.0; len]);
    let mut columns: Vec<_> = rows.columns.iter().map(|_| vec![0.0; len]).collect();

    let mut pieces: Vec<_> = columns.iter_mut().map(|column| column.chunks_mut(CHUNK)).collect();
    let labels =
        trajectory.chunks_mut(CHUNK).zip(step.chunks_mut(CHUNK)).zip(time.chunks_mut(CHUNK));
    let chunks = labels.enumerate().map(|(index, ((trajectory, step), time))| {
        let columns = pieces.iter_mut().flat_map(Iterator::next).collect();
        Chunk { job, rows, trace, first: index * CHUNK, trajectory, step, time, columns }
    });
    let chunks = Mutex::new(chunks);
    team.each(|| std::iter::from_fn(|| lock(&chunks).next()).for_each(Chunk::fill));

    let integers = |values| Arc::new(<Int64Array as From<Vec<i64>>>::from(values)) as ArrayRef;
    let floats = |values| Arc::new(<Float64Array as From<Vec<f64>>>::from(values)) as ArrayRef;
    let labels =
        [("trajectory", integers(trajectory)), ("step", integers(step)), ("t", floats(time))];
    let values = rows
        .columns
        .iter()
        .zip(columns)
        .map(|(column, values)| (Column::NAMES[column.0], floats(values)));
    RecordBatch::try_from_iter(labels.into_iter().chain(values))
        .expect("all columns have one length")
}

struct Chunk<'a> {
    job: &'a Job<'a>,
    rows: &'a Rows,
    trace: &'a [Position],
    /// The index of the chunk's first row in the batch.
    first: usize,
    trajectory: &'a mut [i64],
    step: &'a mut [i64],
    time: &'a mut [f64],
    columns: Vec<&'a mut [f64]>,
}

impl Chunk<'_> {
    fn fill(mut self) {
        let (job, rows) = (self.job, self.rows);
        let trajectories = self.trace.len() / job.rows;
        let (mut row, mut trajectory) = (self.first / trajectories, self.first % trajectories);
        let wants_xyz = rows.columns.iter().any(|column| column.0 >= Column::FIRST_CARTESIAN);
        let (stepper, mut bank) = (&job.steppers[0], Bank::new());
        let chart = stepper.chart();
        let mut xyz = [[0.0; MAX_WIDTH]; 3];
        let mut observed = Observations::default();

        for start in (0..self.time.len()).step_by(MAX_WIDTH) {
            let count = MAX_WIDTH.min(self.time.len() - start);
            let mut times = [0.0; MAX_WIDTH];
            for lane in 0..count {
                let step = (rows.first_step + row as u64 * rows.every) as i64;
                self.trajectory[start + lane] =
                    (job.request.first_trajectory + trajectory as u64) as i64;
                self.step[start + lane] = step;
                times[lane] = step as f64 * job.dt;
                let position = self.trace[trajectory * job.rows + row];
                bank.set(lane, &position);
                if wants_xyz {
                    for (column, value) in xyz.iter_mut().zip(chart.xyz(position)) {
                        column[lane] = value;
                    }
                }
                trajectory += 1;
                if trajectory == trajectories {
                    (row, trajectory) = (row + 1, 0);
                }
            }
            stepper.observe(job.isa, &bank, &times, &mut observed);
            self.time[start..start + count].copy_from_slice(&times[..count]);
            for (output, column) in self.columns.iter_mut().zip(&rows.columns) {
                let values = observed
                    .get(column.0)
                    .unwrap_or_else(|| &xyz[column.0 - Column::FIRST_CARTESIAN]);
                output[start..start + count].copy_from_slice(&values[..count]);
            }
        }
    }
}
