//! What a path follows: its drift, the rule that uses it, and how long steps are.

use std::sync::Arc;

use super::drift::Drift;
use crate::error::{Result, require};

/// The numbers that turn a rate into a step.
#[derive(Clone, Copy, Debug)]
pub struct StepSize {
    /// A step is this over the rate.
    pub tolerance: f64,
    /// Rates above it are not resolved, so that a step cannot shrink for ever.
    pub ceiling: f64,
    /// The longest step from a point that has no rate.
    pub longest: f64,
    /// The variance of the noise along an axis, per unit of time.
    pub variance: f64,
    /// Times the root of the step, how far a drift found at a guess may move the path.
    pub reach: f64,
    /// The length by which one of Runge–Kutta's steps may err, by its own estimate. A step that errs
    /// more is taken again, shorter. If this is zero, the rate alone sets the steps.
    pub error: f64,
}

/// How Euler's guess becomes a step.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rule {
    /// Euler–Maruyama: the guess stands. This is of first order, and serves tests as a control.
    Euler,
    /// The stochastic Heun method: the drifts at both ends are averaged.
    Heun,
    /// The classical Runge–Kutta method of fourth order, for paths without noise.
    RungeKutta,
    /// The Metropolis-adjusted Langevin algorithm: one proposal spans all the time that is left.
    Metropolis,
    /// A Markov chain whose whole move is the drift's own work, and spans all the time that is left.
    /// It gets standard normals as its noise, and a uniform number in place of the point before.
    /// Stage 0 gives the next point, and the second control counts the nodes that were crossed.
    Sweep,
}

/// A checked [`Drift`] with its rule and step size.
///
/// The inputs are the point, the time, the point before the step, and the step's noise. Stage 0 gives
/// the drift. Stage 1 gives three controls, what the step adds to each counter, and the integrands.
///
/// The controls are the rate, a number whose sign changes only at nodes, and whether a node may be
/// crossed from here. For Metropolis the first is the logarithm of the density, and the last that of
/// the proposal's density backwards over forwards.
///
/// A walker holds the point, the counters, the integrals over time, and then the crossings, the time
/// spent unresolved, and the attempts.
#[derive(Clone, Debug)]
pub struct Program {
    pub(super) drift: Arc<dyn Drift>,
    /// The rows of the outputs of both stages.
    pub(super) outputs: [Vec<usize>; 2],
    pub(super) rule: Rule,
    pub(super) size: StepSize,
    /// False if the side is a constant, which spares each step the test for a crossing.
    pub(super) has_nodes: bool,
    pub(super) axes: usize,
    pub(super) counters: usize,
    pub(super) integrals: usize,
}

/// The outputs of stage 1 that come before the counters'.
pub(super) const CONTROLS: usize = 3;

impl Program {
    /// Refuses a drift that is not laid out as a step with so many counters.
    pub fn new(
        drift: impl Drift + 'static,
        counters: usize,
        rule: Rule,
        size: StepSize,
    ) -> Result<Self> {
        let outputs = <[_; 2]>::try_from(drift.outputs());
        require(outputs.is_ok(), "the tape of a step has two stages")?;
        let (outputs, rows) = (outputs.unwrap_or_default(), drift.registers().len());
        let axes = outputs[0].len();
        require(axes > 0, "a path has at least one coordinate")?;
        require(drift.inputs() == 3 * axes + 1, "a step takes two points, a time and its noise")?;
        let within = rows >= drift.inputs() && outputs.iter().flatten().all(|row| *row < rows);
        require(within, "the inputs and outputs of a step must lie in its registers")?;
        let sums = outputs[1].len().checked_sub(CONTROLS).filter(|sums| *sums >= counters);
        require(sums.is_some(), "the tape of a step has too few outputs")?;
        let StepSize { tolerance, ceiling, longest, variance, reach, error } = size;
        let positive = |value: &f64| value.is_normal() && *value > 0.0;
        let lengths = [tolerance, ceiling, longest, tolerance / ceiling];
        require(lengths.iter().all(positive), "the steps must be positive and finite")?;
        let usable =
            [variance, reach, error].iter().all(|value| value.is_finite() && *value >= 0.0);
        require(usable, "the noise, the reach and the error must be finite, and not negative")?;
        require(rule == Rule::RungeKutta || error == 0.0, "only Runge–Kutta's rule has an error")?;
        require(rule != Rule::RungeKutta || variance == 0.0, "Runge–Kutta's rule takes no noise")?;
        let has_nodes = !drift.as_tape().is_some_and(|tape| tape.is_constant(outputs[1][1]));
        let (drift, integrals) = (Arc::new(drift), sums.unwrap_or(0) - counters);
        Ok(Self { drift, outputs, rule, size, has_nodes, axes, counters, integrals })
    }

    /// The numbers in a walker.
    pub fn walker_len(&self) -> usize {
        self.place_len() + self.integrals + 3
    }

    /// The point and the counters, from which rows and histograms follow.
    pub(super) fn place_len(&self) -> usize {
        self.axes + self.counters
    }
}
