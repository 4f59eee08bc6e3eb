//! The one trait through which the kernel reaches a state.

use std::fmt::Debug;

use crate::isa::Isa;
use crate::tape::{Row, Tape};

/// Gives the drift in stage 0, and all else that a step needs in stage 1, for a path in each lane.
///
/// It works in a file of rows, whose first ones are its inputs. [`super::Program`] has their order,
/// and that of the outputs. A lane's results must depend on its own inputs alone, and have the same
/// bits on every instruction set.
pub trait Drift: Debug + Send + Sync {
    /// The number of inputs, which a run never changes.
    fn inputs(&self) -> usize;

    /// The rows that hold the outputs of each stage. Stage 1 leaves those of stage 0 as they are.
    fn outputs(&self) -> Vec<Vec<usize>>;

    /// A new file, with room for any scratch work.
    fn registers(&self) -> Vec<Row>;

    /// Runs the first stage, or both `stages`, on at least the first `lanes` lanes.
    fn run(&self, isa: Isa, file: &mut [Row], stages: usize, lanes: usize);

    /// A tape can be compiled together with the rule of the step.
    fn as_tape(&self) -> Option<&Tape> {
        None
    }
}

impl Drift for Tape {
    fn inputs(&self) -> usize {
        self.inputs()
    }

    fn outputs(&self) -> Vec<Vec<usize>> {
        (0..self.stages()).map(|stage| self.outputs(stage).to_vec()).collect()
    }

    fn registers(&self) -> Vec<Row> {
        self.registers()
    }

    fn run(&self, isa: Isa, file: &mut [Row], stages: usize, lanes: usize) {
        self.run(isa, file, stages, lanes);
    }

    fn as_tape(&self) -> Option<&Tape> {
        Some(self)
    }
}
