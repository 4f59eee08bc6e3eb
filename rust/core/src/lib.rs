//! Nelson diffusions as a pure, resumable state machine: walkers in, sums and Arrow batches out.
//!
//! Everything is in Hartree atomic units. Files, units and progress belong to the caller.

// The one exception is the call of compiled code.
#![deny(unsafe_code)]

pub mod adaptive;
mod atom;
mod batch;
mod buffer;
mod error;
mod histogram;
mod isa;
mod jit;
mod kernel;
mod lanes;
mod math;
pub mod method;
mod molecule;
pub mod noise;
pub mod partial_waves;
mod real;
mod request;
mod rows;
mod schedule;
pub mod solver;
mod state;
mod stepper;
pub mod tape;
mod team;
mod time_parallel;
mod walker;
mod watch;

pub use atom::columns::COLUMNS;
pub use atom::tally::TOTALS;
pub use error::{Error, Result};
pub use histogram::{Bins, HISTOGRAM_STRIDE};
pub use isa::Isa;
pub use jit::compiles;
pub use kernel::{Kernel, Output, Speculation};
pub use request::{Request, Rows};
pub use state::{BornSampler, Derivatives, Orbital, Table, Wave};
pub use stepper::Settings;
pub use walker::BLOCK_STEPS;

/// Goes up whenever a seed's trajectory changes by even one bit.
pub const KERNEL_VERSION: u32 = 8;
