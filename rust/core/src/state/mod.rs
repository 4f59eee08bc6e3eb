//! Wavefunctions: their factors, their derivatives, and exact draws from their density.

mod born;
mod nodes;
mod orbital;
mod superposition;
mod table;
mod wave;

pub use born::BornSampler;
pub(crate) use orbital::Envelope;
pub use orbital::Orbital;
pub(crate) use superposition::{Complex, Frame, Superposition, Time};
pub use table::Table;
pub use wave::{Derivatives, Wave};

/// An offset of x, so that directions exist on the axis and at the nucleus. Its square is normal.
const OFF_AXIS: f64 = 1e-100;
