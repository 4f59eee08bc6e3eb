//! What is measured along every path: stops, absorption, integrals, moments and the tangent.

use super::segment::SegmentFile;
use super::tangent::Tangent;
use crate::error::{Result, require};
use crate::tape::Tape;
use crate::tape::spline::Field;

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
/// are set), the cause of its end (zero until then), the time that it has reached, the steps in
/// which a condition was left undecided, and any tangent.
#[derive(Clone, Debug)]
pub struct Clocks {
    /// A condition, whose value is the cause.
    pub stop: Option<Tape>,
    /// One stage: whether the segment must be halved, and then the integrals over it.
    pub integrals: Option<Tape>,
    /// The same for the rate of absorption, as `absorber` reads it. It gives the cause −1.
    pub absorption: Option<Tape>,
    pub times: Vec<(Moment, Tape)>,
    /// The width of the differences of the tangent equation, times the root of the rate.
    pub tangent: Option<f64>,
    /// No path is followed past this time, which need not be a recorded one.
    pub until: f64,
}

/// Among the outputs of [`Clocks::integrals`].
pub(super) const FIRST_INTEGRAL: usize = 1;
pub(super) const ABSORBED: f64 = -1.0;

impl Clocks {
    pub(super) fn check(&self, axes: usize) -> Result<()> {
        require(self.until >= 0.0, "the last time must not be negative")?;
        self.absorption.iter().try_for_each(|tape| SegmentFile::check(tape, axes, &[3]))?;
        let sums = [FIRST_INTEGRAL + self.integral_count()];
        self.integrals.iter().try_for_each(|tape| SegmentFile::check(tape, axes, &sums))?;
        self.conditions().try_for_each(|tape| SegmentFile::check(tape, axes, &[1; 3]))
    }

    pub(super) fn bind(&self, fields: &[Field]) -> Result<Self> {
        let bind = |tape: &Tape| tape.bind(fields.to_vec());
        let [stop, integrals, absorption] = [&self.stop, &self.integrals, &self.absorption]
            .map(|tape| tape.as_ref().map(bind).transpose());
        let times = self.times.iter().map(|(moment, tape)| Ok((*moment, bind(tape)?)));
        let times = times.collect::<Result<_>>()?;
        Ok(Self { stop: stop?, integrals: integrals?, absorption: absorption?, times, ..*self })
    }

    pub(super) fn tapes(&self) -> impl Iterator<Item = &Tape> {
        self.conditions().chain(&self.integrals).chain(&self.absorption)
    }

    fn conditions(&self) -> impl Iterator<Item = &Tape> {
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

    pub(super) fn tangent_slot(&self) -> usize {
        self.cause_slot() + 3
    }

    /// The numbers that a walker gains.
    pub(super) fn walker_len(&self, axes: usize) -> usize {
        self.tangent_slot() + self.tangent.map_or(0, |_| Tangent::walker_len(axes))
    }
}
