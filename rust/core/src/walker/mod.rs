//! The walker: what a trajectory remembers between calls, whatever its state and method.
//!
//! A walker is a run of numbers, its slots. A stepper declares them with [`slots!`], a [`Layout`]
//! names them for everyone else, and a [`SlotArray`] holds them while they are stepped.

mod array;
mod layout;
mod slots;

pub use array::{MAX_SLOTS, SlotArray, unrolled};
pub use layout::{BLOCK_STEPS, Layout, SHORT_BLOCK_STEPS};
pub use slots::Slots;
pub(crate) use slots::slots;
