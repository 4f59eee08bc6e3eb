//! Steps whose length follows the local scale of ψ. All the physics comes in as tapes.
//!
//! Paths meet only at the recorded times, `dt` apart. Between them each lane keeps its own clock and
//! its own count of attempts, which addresses its noise.

mod clocks;
mod compiled;
mod histogram;
mod hitting;
mod observer;
mod program;
mod rows;
mod rule;
mod schedule;
mod segment;
mod state;
mod tile;

pub use clocks::{Clocks, Moment};
pub use histogram::Axis;
pub use program::{Program, Rule, StepSize};
pub use schedule::{Advanced, Recorder};
