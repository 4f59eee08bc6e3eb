//! The interface through which the kernel steps and observes any state under any method.

use std::ops::Range;

use crate::histogram::{Bins, Counts};
use crate::isa::{Isa, Shape};
use crate::lanes::MAX_WIDTH;
use crate::noise::{Needs, Tile};
use crate::real::Precision;
use crate::walker::{Layout, SlotArray};

/// The settings that every method is given.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub dt: f64,
    /// The cap on each drift term, for a method that has one.
    pub v_max: f64,
    /// ν in dX = (v + νu) dt + √ν dW.
    pub diffusion: f64,
    /// False switches off the noise in r, or is refused.
    pub radial_noise: bool,
}

/// An integrator, which moves the walkers in a [`SlotArray`].
pub(crate) trait Stepper: Send + Sync {
    fn layout(&self) -> Layout;
    fn precision(&self) -> Precision;
    fn needs(&self) -> Needs;
    /// The number of leading slots that are a walker's Markov state: with the noise, they alone
    /// decide what a step does, and to all other slots it only adds. None if the time matters too, or
    /// if the walker has no use for parallel-in-time stepping.
    fn markov_len(&self) -> Option<usize>;
    /// Puts the position and the tally of a walker at (r, θ, φ) in the first lane.
    fn start(&self, point: [f64; 3], array: &mut SlotArray);
    /// Readies the first `lanes` for stepping. With `count`, also counts the last step's crossing,
    /// which only the next step would have noticed.
    fn refresh(&self, isa: Isa, array: &mut SlotArray, lanes: usize, count: bool);
    /// Takes steps that the noise covers.
    fn steps(&self, isa: Isa, shape: Shape, array: &mut SlotArray, noise: &Tile, steps: Range<u64>);
    fn total_names(&self) -> &'static [&'static str];
    /// A lane's sums over all steps so far, from an array that [`Layout::whole`] gave.
    fn totals(&self, array: &SlotArray, lane: usize, dt: f64, totals: &mut [f64]);
    /// The observer, or None if the stepper does not follow the whole position, and so can give no rows or histograms.
    fn observer(&self) -> Option<&dyn Observer>;
}

/// A reader of the positions in a [`SlotArray`], for rows and histograms.
pub(crate) trait Observer: Sync {
    /// What a row can hold beside `trajectory`, `step` and `t`.
    fn column_names(&self) -> &'static [&'static str];
    /// Fills at least the `wanted` columns of `values`, which is `[column][lane]`.
    fn observe(
        &self,
        isa: Isa,
        array: &SlotArray,
        times: &[f64; MAX_WIDTH],
        wanted: &[usize],
        values: &mut SlotArray,
    );
    /// Counts the first `lanes` of an array that is being stepped.
    fn count(&self, isa: Isa, array: &SlotArray, lanes: usize, bins: &Bins, counts: Counts);
}
