//! Kept positions, turned into Arrow columns of coordinates, drifts and energies.

use arrow_array::RecordBatch;

use crate::batch::{Chunk, batch};
use crate::error::{Error, Result};
use crate::lanes::MAX_WIDTH;
use crate::request::Rows;
use crate::schedule::Job;
use crate::stepper::Observer;
use crate::team::Team;
use crate::walker::{SlotArray, unrolled};

/// The rows that were asked for, with their columns found among an observer's.
pub struct Columns<'a> {
    rows: &'a Rows,
    observer: &'a dyn Observer,
    wanted: Vec<usize>,
}

impl<'a> Columns<'a> {
    pub fn new(rows: &'a Rows, observer: &'a dyn Observer) -> Result<Self> {
        let find = |name: &String| {
            let index = observer.column_names().iter().position(|known| known == name);
            index.ok_or_else(|| Error::Invalid(format!("there is no column {name:?}")))
        };
        Ok(Self { rows, observer, wanted: rows.columns.iter().map(find).collect::<Result<_>>()? })
    }

    /// Evaluates a trace, `[group][row][slot][lane]`, of groups with the given sizes.
    pub fn batch(&self, job: &Job, trace: &[f64], groups: &[usize], team: &Team) -> RecordBatch {
        let mut borders = vec![0];
        groups.iter().for_each(|size| borders.push(borders[borders.len() - 1] + size));
        let fill = |chunk: Chunk| {
            let positions = gather(job, trace, &borders, chunk.first, chunk.times.len());
            self.fill(job, chunk, &positions);
        };
        batch((job.request, self.rows), borders[groups.len()], job.dt, team, &fill)
    }

    fn fill(&self, job: &Job, mut chunk: Chunk, positions: &[f64]) {
        let (mut array, mut observed, mut times) =
            (SlotArray::new(), SlotArray::new(), [0.0; MAX_WIDTH]);
        let len = chunk.times.len();
        for start in (0..len).step_by(MAX_WIDTH) {
            let count = MAX_WIDTH.min(len - start);
            for slot in 0..job.layout.position_len() {
                array[slot][..count].copy_from_slice(&positions[slot * len + start..][..count]);
            }
            times[..count].copy_from_slice(&chunk.times[start..][..count]);
            self.observer.observe(job.isa, &array, &times, &self.wanted, &mut observed);
            for (output, column) in chunk.columns.iter_mut().zip(&self.wanted) {
                output[start..][..count].copy_from_slice(&observed[*column][..count]);
            }
        }
    }
}

/// The positions of `len` rows of the batch from `first` on, `[slot][row]`. `borders` has each
/// group's first trajectory, and then the number of all.
///
/// In a loop of their own the reads overlap. Among the writes of columns, each would wait its turn.
fn gather(job: &Job, trace: &[f64], borders: &[usize], first: usize, len: usize) -> Vec<f64> {
    let (slots, trajectories) = (job.layout.position_len(), borders[borders.len() - 1]);
    let (mut row, mut trajectory) = (first / trajectories, first % trajectories);
    let mut group = borders.partition_point(|border| *border <= trajectory) - 1;
    let (mut positions, mut done) = (vec![0.0; slots * len], 0);
    while done < len {
        let (low, high) = (borders[group], borders[group + 1]);
        let (size, taken) = (high - low, (high - trajectory).min(len - done));
        let kept = &trace[(low * job.rows + row * size) * slots + trajectory - low..];
        unrolled(
            taken,
            #[inline(always)]
            |taken| {
                for slot in 0..slots {
                    let own = &mut positions[slot * len + done..][..taken];
                    own.copy_from_slice(&kept[slot * size..][..taken]);
                }
            },
        );
        (done, trajectory) = (done + taken, trajectory + taken);
        group += usize::from(trajectory == high);
        if trajectory == trajectories {
            (row, group, trajectory) = (row + 1, 0, 0);
        }
    }
    positions
}
