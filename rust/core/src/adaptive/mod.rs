//! Steps whose length follows the local scale of ψ. All the physics comes in through [`Drift`].
//!
//! Paths meet only at the recorded times, `dt` apart. Between them each has its own time and its own
//! count of attempts, which addresses its noise.

mod absorber;
mod clocks;
mod compiled;
mod drift;
mod histogram;
mod hitting;
mod observer;
mod order;
mod program;
mod rows;
mod rule;
mod schedule;
mod segment;
mod state;
mod survey;
mod tangent;
mod tile;
mod vector;

pub use clocks::{Clocks, Moment};
pub use drift::Drift;
pub use histogram::{Axis, Pooling};
pub use program::{Program, Rule, StepSize};
pub use schedule::{Advanced, Recorder};
