//! Wavefunctions: their factors, their derivatives, and exact draws from their density.

mod born;
mod mixture;
mod nodes;
mod orbital;
mod table;
mod wave;

pub use born::BornSampler;
pub(crate) use mixture::{Clock, Complex, Frame, Mixture};
pub(crate) use orbital::Envelope;
pub use orbital::Orbital;
pub use table::Table;
pub use wave::{Derivatives, Wave};

/// Added to x, so that directions exist on the axis and at the nucleus. Its square is still normal.
const OFF_AXIS: f64 = 1e-100;
