//! What one call of the kernel is asked for.

use crate::error::{Result, require};
use crate::histogram::Bins;

/// What one call to [`crate::Kernel::advance`] is to do.
#[derive(Clone, Debug, Default)]
pub struct Request<'a> {
    pub seed: u128,
    /// The number of the first walker's trajectory, which selects its noise.
    pub first_trajectory: u64,
    /// If not empty, how far after it each walker's trajectory comes. The adaptive kernel takes it.
    pub offsets: &'a [u64],
    /// The steps that the walkers have taken so far.
    pub step: u64,
    /// The step counts at which to report, ascending. The walkers end at the last.
    pub stops: &'a [u64],
    pub bins: Option<Bins>,
    pub rows: Option<Rows>,
    /// Standard normals for this call's steps, `[trajectory][step]`, in place of ChaCha's.
    pub noise: Option<&'a [[f64; 3]]>,
    /// Zero counts as one.
    pub threads: usize,
    /// Whether tapes are only interpreted, and never compiled. It changes no bit.
    pub interpret: bool,
}

/// The steps `first_step`, `first_step + every`, … up to and including the last stop.
#[derive(Clone, Debug)]
pub struct Rows {
    pub first_step: u64,
    pub every: u64,
    /// Some of [`crate::Kernel::columns`].
    pub columns: Vec<String>,
}

impl Request<'_> {
    pub(crate) fn steps(&self) -> u64 {
        self.stops.last().map_or(0, |last| last - self.step)
    }

    /// The number of a walker's trajectory.
    pub(crate) fn trajectory(&self, walker: usize) -> u64 {
        self.first_trajectory + self.offsets.get(walker).copied().unwrap_or(walker as u64)
    }

    /// The rows that each trajectory keeps.
    pub(crate) fn row_count(&self) -> usize {
        let Some(rows) = &self.rows else { return 0 };
        let span = (self.step + self.steps()).checked_sub(rows.first_step);
        span.map_or(0, |span| (span / rows.every + 1) as usize)
    }

    /// Refuses parts that do not fit each other, or so many trajectories.
    pub(crate) fn check(&self, trajectories: usize) -> Result<()> {
        let stops = self.stops;
        let ascending = !stops.is_empty() && stops[0] >= self.step && stops.is_sorted();
        require(
            ascending && stops[stops.len() - 1] < 1 << 53,
            "stops must ascend from the current step",
        )?;
        let rows_fit = |rows: &Rows| rows.every > 0 && rows.first_step >= self.step;
        require(
            self.rows.as_ref().is_none_or(rows_fit),
            "rows must lie ahead, at a positive stride",
        )?;
        let numbered = self.offsets.is_empty() || self.offsets.len() == trajectories;
        require(numbered, "each walker needs its trajectory's number")?;
        let needed = (trajectories as u64).saturating_mul(self.steps());
        let noise_fits = self.noise.is_none_or(|noise| noise.len() as u64 == needed);
        require(noise_fits, "the noise must cover every step of every trajectory")
    }
}
