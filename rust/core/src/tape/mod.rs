//! Formulas as plain data: a list of real operations on registers, run on a tile of lanes at a time.

mod block;
mod check;
pub mod compile;
mod interpreter;
mod matrix;
mod op;
mod recorded;
mod search;
pub mod spline;

use std::sync::Arc;

pub use check::{Listing, MAX_INSTRUCTIONS, MAX_REGISTERS, MAX_TABLE_ENTRIES};
pub use matrix::MAX_ROWS;
pub use op::OPERATIONS;
pub(crate) use recorded::{Interpreted, Machine};

use crate::error::{Result, require};
use crate::isa::Isa;
use crate::jit::WhenHot;
use crate::lanes::MAX_WIDTH;
pub use crate::lanes::Row;

/// The lanes of a register: enough to hide the cost of choosing each operation, and few enough that
/// a hundred registers fit in the nearest cache.
pub const TILE: usize = MAX_WIDTH;

/// A checked program. A lane's results depend on its own inputs alone, and are the same on every
/// instruction set.
#[derive(Clone, Debug, Default)]
pub struct Tape {
    inputs: usize,
    registers: usize,
    constants: Vec<f64>,
    tables: Vec<Vec<f64>>,
    /// For each table that is searched.
    breaks: Vec<Option<search::Breaks>>,
    stages: Vec<Stage>,
    /// What is wanted of the fields at each place, and the rows after the registers that take it.
    sites: Vec<spline::Site>,
    /// Their results take such rows too.
    blocks: Vec<block::Block>,
    looked_up: usize,
    fields: Vec<spline::Field>,
}

#[derive(Clone, Debug)]
struct Stage {
    code: Vec<op::Instruction>,
    outputs: Vec<usize>,
    /// This stage and those before it. Tapes that differ only in their fields share it.
    compiled: Arc<WhenHot<recorded::CompiledStages>>,
}

impl Tape {
    /// The inputs are registers `0..inputs()`, which a run never changes.
    pub fn inputs(&self) -> usize {
        self.inputs
    }

    /// The number of stages.
    pub fn stages(&self) -> usize {
        self.stages.len()
    }

    /// The registers that hold a stage's outputs, which later stages never change. They may repeat,
    /// or be inputs.
    pub fn outputs(&self, stage: usize) -> &[usize] {
        &self.stages[stage].outputs
    }

    /// Whether a register is given a constant after all else that is written to it.
    pub fn is_constant(&self, register: usize) -> bool {
        let writes = |own: &&op::Instruction| {
            let second = matches!(own.op, op::Op::SinCos).then_some(own.operands[1]);
            own.out as usize == register || second == Some(register as u32)
        };
        let last = self.stages.iter().flat_map(|stage| &stage.code).rfind(writes);
        last.is_some_and(|own| matches!(own.op, op::Op::Constant))
    }

    /// Whether it is bound to a field that changes in time.
    pub fn has_frames(&self) -> bool {
        self.fields.iter().any(spline::Field::moves)
    }

    /// The instructions of all stages, with each block as those that it would take.
    pub fn work(&self) -> usize {
        let instructions: usize = self.stages.iter().map(|stage| stage.code.len()).sum();
        instructions + self.blocks.iter().map(block::Block::work).sum::<usize>()
    }

    /// A register file for [`Self::run`]. Its last row is scratch space for compiled code.
    pub fn registers(&self) -> Vec<Row> {
        vec![Row([0.0; TILE]); self.rows()]
    }

    fn rows(&self) -> usize {
        self.registers + self.looked_up + 1
    }

    /// The same tape, looking up these fields. It shares their frames.
    pub fn bind(&self, fields: Vec<spline::Field>) -> Result<Self> {
        let bound = Self { fields, ..self.clone() };
        bound.require_fields()?;
        Ok(bound)
    }

    fn require_fields(&self) -> Result<()> {
        let fits = self.sites.iter().all(|site| site.fits(&self.fields));
        require(fits, "the tape looks up a field, a component or an axis that is not bound to it")
    }

    /// Runs the first `stages` on at least the first `lanes` lanes; the others may be overwritten.
    #[inline(never)]
    pub fn run(&self, isa: Isa, file: &mut [Row], stages: usize, lanes: usize) {
        for stage in &self.stages[..stages] {
            let lanes = lanes.min(TILE);
            isa.run_narrow::<f64>(interpreter::Run {
                isa,
                tape: self,
                code: &stage.code,
                stages,
                file,
                lanes,
            });
        }
    }

    /// The outputs of the first `stages` at `count` points, both a point at a time.
    pub fn evaluate(
        &self,
        isa: Isa,
        points: &[f64],
        count: usize,
        stages: usize,
    ) -> Result<Vec<f64>> {
        self.require_fields()?;
        require(stages <= self.stages(), "the tape has fewer stages")?;
        let whole = count.checked_mul(self.inputs) == Some(points.len());
        require(whole, "each point needs one number for each input of the tape")?;
        let outputs: Vec<_> = (0..stages).flat_map(|stage| self.outputs(stage)).collect();
        let (mut file, mut values) = (self.registers(), Vec::new());
        let room = values.try_reserve_exact(count.saturating_mul(outputs.len()));
        require(room.is_ok(), "the tape's outputs at so many points do not fit in memory")?;
        for first in (0..count).step_by(TILE) {
            let lanes = TILE.min(count - first);
            for (input, row) in file[..self.inputs].iter_mut().enumerate() {
                for lane in 0..lanes {
                    row.0[lane] = points[(first + lane) * self.inputs + input];
                }
            }
            self.run(isa, &mut file, stages, lanes);
            for lane in 0..lanes {
                // Processors differ in a NaN's sign and payload, which no operation looks at.
                let found = outputs.iter().map(|output| file[**output].0[lane]);
                values.extend(found.map(|value| if value.is_nan() { f64::NAN } else { value }));
            }
        }
        Ok(values)
    }
}
