//! The parts of the hand-tuned methods for one electron about one nucleus.
//!
//! Their coordinates, totals and columns are known here and in the methods, but not to the kernel.

pub mod cartesian;
pub mod columns;
pub mod coordinates;
pub mod scan;
pub mod spherical;
pub mod step;
pub mod tally;
pub mod target;
pub mod terms;
