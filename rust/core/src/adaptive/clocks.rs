//! What is measured along every path: stops, integrals, and first and last times.

use super::segment::SegmentFile;
use crate::error::{Result, require};
use crate::tape::Tape;

/// Which of the moments at which its condition holds a clock keeps.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    First,
    Last,
}

/// Tapes that all take a segment. They change no step of a path.
///
/// A condition has three stages of one output: its value at the far end, which is positive if it
/// holds; whether it may hold anywhere on the segment; and whether a closed node parts the two ends.
///
/// After the program's own numbers, a walker holds the integrals, the clocks (negative until they
/// are set), the cause of its end (zero until then), the time that it has reached, and the steps
/// in which a condition was left undecided.
#[derive(Clone, Debug)]
pub struct Clocks {
    /// A condition, whose value is the cause.
    pub stop: Option<Tape>,
    /// One stage: whether the segment must be halved, the integral of the rate of absorption over
    /// it, and then those of the observables.
    pub integrals: Option<Tape>,
    /// Whether that rate is used. An absorbed path has the cause −1.
    pub absorbing: bool,
    pub times: Vec<(Moment, Tape)>,
    /// No path is followed past this time, which need not be a recorded one.
    pub until: f64,
}

/// The outputs of [`Clocks::integrals`].
pub(super) const MUST_HALVE: usize = 0;
pub(super) const HAZARD: usize = 1;
pub(super) const FIRST_INTEGRAL: usize = 2;
pub(super) const ABSORBED: f64 = -1.0;

impl Clocks {
    pub(super) fn check(&self, axes: usize) -> Result<()> {
        require(self.until >= 0.0, "the last time must not be negative")?;
        require(self.integrals.is_some() || !self.absorbing, "absorption needs its rate")?;
        let sums = [FIRST_INTEGRAL + self.integral_count()];
        self.integrals.iter().try_for_each(|tape| SegmentFile::check(tape, axes, &sums))?;
        self.conditions().try_for_each(|tape| SegmentFile::check(tape, axes, &[1; 3]))
    }

    pub(super) fn conditions(&self) -> impl Iterator<Item = &Tape> {
        self.stop.iter().chain(self.times.iter().map(|(_, tape)| tape))
    }

    pub(super) fn integral_count(&self) -> usize {
        self.integrals
            .as_ref()
            .map_or(0, |tape| tape.outputs(0).len().saturating_sub(FIRST_INTEGRAL))
    }

    /// The place of the cause among the numbers that a walker gains.
    pub(super) fn cause_slot(&self) -> usize {
        self.integral_count() + self.times.len()
    }

    /// The numbers that a walker gains.
    pub(super) fn walker_len(&self) -> usize {
        self.cause_slot() + 3
    }
}
