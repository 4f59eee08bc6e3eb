//! A tape's part in a recording for the compiler, and tapes that are compiled by themselves.

use super::interpreter::Run;
use super::op::{Instruction, OPERATIONS, Op};
use super::{Row, TILE, Tape};
use crate::isa::{Isa, Task};
use crate::jit::{Compiled, Memory, Recording};
use crate::lanes::Lanes;
use crate::math::full::{LARGE_ANGLE, mend_large_angles, moderate_sin_cos};

/// An instruction that reads tables or runs a block, and so is interpreted while compiled code pauses.
/// A sine pauses only to mend a very large angle.
#[derive(Clone, Copy)]
pub(crate) struct Interpreted {
    instruction: Instruction,
    stages: usize,
}

impl Tape {
    /// Records the first `stages`, and returns what is to be done in each pause.
    pub(crate) fn record(
        &self,
        isa: Isa,
        recording: &Recording,
        file: &mut [Row],
        stages: usize,
    ) -> Vec<Interpreted> {
        let (zero, mut pauses) = (recording.zero(), Vec::new());
        for instruction in self.stages[..stages].iter().flat_map(|stage| &stage.code) {
            let Instruction { op, out, operands, link } = *instruction;
            match op {
                Op::Spline | Op::Factor | Op::Molecular => {
                    let value = zero.load(&file[self.registers + link as usize].0);
                    value.store(&mut file[out as usize].0);
                }
                Op::Factorise | Op::Molecule => {
                    let block = &self.blocks[link as usize];
                    let results = block.results.clone().map(|row| self.registers + row);
                    recording.pause(
                        block.entries.iter().map(|row| &file[*row]),
                        results.chain([out as usize]).map(|row| &file[row]),
                    );
                    pauses.push(Interpreted { instruction: *instruction, stages });
                }
                Op::SinCos => {
                    let angle = zero.load(&file[operands[0] as usize].0);
                    let ((sin, cos), rows) = (moderate_sin_cos(angle), self.sine_rows(instruction));
                    for (value, row) in [angle, sin, cos].into_iter().zip(rows) {
                        value.store(&mut file[row].0);
                    }
                    let rows = rows.map(|row| &file[row]).into_iter();
                    recording.guard(angle.abs(), LARGE_ANGLE);
                    recording.pause(rows.clone(), rows.skip(1));
                    pauses.push(Interpreted { instruction: *instruction, stages });
                }
                Op::Search | Op::Lookup | Op::Locate => {
                    let kinds = OPERATIONS[op as usize].1.bytes().zip(operands);
                    let read = kinds.filter(|own| own.0 == b'r').map(|own| &file[own.1 as usize]);
                    let looked_up = self.looked_up_by(instruction).map(|row| self.registers + row);
                    recording.pause(read, looked_up.chain([out as usize]).map(|row| &file[row]));
                    pauses.push(Interpreted { instruction: *instruction, stages });
                }
                _ => {
                    Run { isa, tape: self, code: &[*instruction], stages, file, lanes: 1 }.run(zero)
                }
            }
        }
        pauses
    }

    /// Where a pause finds an angle, its sine and its cosine.
    fn sine_rows(&self, instruction: &Instruction) -> [usize; 3] {
        [self.rows() - 1, instruction.out as usize, instruction.operands[1] as usize]
    }

    /// The rows after the registers that an instruction fills.
    fn looked_up_by(&self, instruction: &Instruction) -> impl Iterator<Item = usize> {
        let (locates, site) = (matches!(instruction.op, Op::Locate), instruction.link as usize);
        self.sites.get(site).filter(|_| locates).into_iter().flat_map(|site| site.rows())
    }

    pub(crate) fn interpret(&self, isa: Isa, pause: Interpreted, file: &mut [Row], lanes: usize) {
        let Interpreted { instruction, stages } = pause;
        if matches!(instruction.op, Op::SinCos) {
            let rows = file.get_disjoint_mut(self.sine_rows(&instruction));
            let [angles, sines, cosines] = rows.expect("a checked sine has rows of its own");
            return mend_large_angles(&angles.0[..lanes], &mut sines.0, &mut cosines.0);
        }
        isa.run_narrow::<f64>(Run { isa, tape: self, code: &[instruction], stages, file, lanes });
    }
}

/// One thread's way to run tapes, which it compiles once they are hot.
#[derive(Clone)]
pub(crate) struct Machine {
    pub isa: Isa,
    pub may_compile: bool,
    pub spills: Vec<Row>,
}

impl Machine {
    pub fn new(isa: Isa, may_compile: bool) -> Self {
        Self { isa, may_compile, spills: Vec::new() }
    }

    /// As [`Tape::run`] for the first stages, but only their outputs are left in the file.
    pub fn run(&mut self, tape: &Tape, file: &mut [Row], stages: usize, lanes: usize) {
        let (isa, file) = (self.isa, &mut file[..tape.rows()]);
        let hot = self.may_compile.then_some(&tape.stages[stages - 1].compiled);
        match hot.and_then(|hot| hot.get(isa, || CompiledStages::new(isa, tape, file, stages))) {
            Some(compiled) => compiled.run(self, tape, file, lanes),
            None => tape.run(isa, file, stages, lanes),
        }
    }
}

pub(super) struct CompiledStages {
    code: Compiled,
    pauses: Vec<Interpreted>,
}

fn memory(file: &mut [Row]) -> Memory<'_> {
    let mut memory = Memory { writable: Default::default(), readable: Default::default() };
    memory.writable[0] = file;
    memory
}

impl CompiledStages {
    #[cold]
    fn new(isa: Isa, tape: &Tape, file: &mut [Row], stages: usize) -> Option<Self> {
        let recording = Recording::new(&memory(file));
        let pauses = tape.record(isa, &recording, file, stages);
        let mut spent = vec![true; file.len()];
        (0..stages).flat_map(|stage| tape.outputs(stage)).for_each(|row| spent[*row] = false);
        recording.discard(file.iter().zip(spent).filter_map(|(row, spent)| spent.then_some(row)));
        Some(Self { code: Compiled::new(isa, recording)?, pauses })
    }

    fn run(&self, machine: &mut Machine, tape: &Tape, file: &mut [Row], lanes: usize) {
        let mut stretch = 0;
        while let stop = self.code.run(stretch, memory(file), &mut machine.spills, lanes)
            && let Some(pause) = self.pauses.get(stop)
        {
            tape.interpret(machine.isa, *pause, file, lanes.min(TILE));
            stretch = stop + 1;
        }
    }
}

// Only x86 has a compiler.
#[cfg(target_arch = "x86_64")]
#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::jit::compiles;
    use crate::tape::Listing;

    const INPUTS: u32 = 4;
    const VALUES: [f64; 12] =
        [0.0, -0.0, 1.0, -1.0, 0.37, -2.9, 41.5, 5e-324, -1e308, 710.0, f64::INFINITY, f64::NAN];

    /// A tape of the chosen operations, whose results are all outputs and so compete for registers.
    fn tape(choices: &[[u32; 5]]) -> Tape {
        let (constants, tables) = (VALUES.to_vec(), vec![vec![-1.0, 0.0, 0.5, 3.0]]);
        let mut listing =
            Listing { inputs: INPUTS as usize, constants, tables, ..Listing::default() };
        let mut next = INPUTS;
        for [number, picks @ ..] in choices {
            let (number, written) = (number % Op::Locate as u32, next);
            let mut row = [number, written, 0, 0, 0, 0];
            for ((operand, kind), pick) in
                row[2..].iter_mut().zip(OPERATIONS[number as usize].1.bytes()).zip(picks)
            {
                next += u32::from(kind == b'w');
                *operand = match kind {
                    b'r' => pick % written,
                    b'k' => pick % VALUES.len() as u32,
                    b'w' => next,
                    _ => 0,
                };
            }
            next += 1;
            listing.code.push(row);
        }
        listing.stages.push((choices.len(), (INPUTS..next).collect()));
        Tape::new(listing).unwrap()
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), ..Config::default() })]
        #[test]
        fn compiled_code_gives_the_bits_of_the_interpreter(
            choices in prop::collection::vec(any::<[u32; 5]>(), 1..150),
            inputs in prop::collection::vec(prop_oneof![4 => -3.0..3.0, 1 => prop::sample::select(&VALUES)], 4 * TILE),
            lanes in 1..=TILE,
        ) {
            let tape = tape(&choices);
            let mut given = tape.registers();
            given.iter_mut().flat_map(|row| &mut row.0).zip(inputs).for_each(|(own, input)| *own = input);
            let bits = |file: &[Row]| -> Vec<_> {
                let values = file[..file.len() - 1].iter().flat_map(|row| &row.0[..lanes]);
                values.map(|value| (!value.is_nan()).then_some(value.to_bits())).collect()
            };
            let mut expected = given.clone();
            tape.run(Isa::Scalar, &mut expected, 1, lanes);
            let compiled: Vec<_> = Isa::available().into_iter().filter(|isa| compiles(*isa)).collect();
            prop_assert!(!compiled.is_empty(), "no code can be compiled here, so nothing was compared");
            for isa in compiled {
                let mut file = given.clone();
                let compiled = CompiledStages::new(isa, &tape, &mut file, 1).unwrap();
                compiled.run(&mut Machine::new(isa, true), &tape, &mut file, lanes);
                prop_assert_eq!(bits(&file), bits(&expected), "{}", isa.name());
            }
        }
    }
}
