//! A tape's part in a recording for the compiler.

use std::ops::Range;

use super::interpreter::Run;
use super::op::{Instruction, OPERATIONS, Op};
use super::{Row, Tape};
use crate::isa::{Isa, Task};
use crate::jit::Recording;
use crate::lanes::Lanes;

/// An instruction that branches or reads tables, and so is interpreted while compiled code pauses.
#[derive(Clone, Copy)]
pub(crate) struct Interpreted(Instruction);

impl Tape {
    /// Records some stages, and returns what is to be done in each pause.
    pub(crate) fn record(
        &self,
        isa: Isa,
        recording: &Recording,
        file: &mut [Row],
        stages: Range<usize>,
    ) -> Vec<Interpreted> {
        let (zero, mut pauses) = (recording.zero(), Vec::new());
        for instruction in self.stages[stages].iter().flat_map(|stage| &stage.code) {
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
                    pauses.push(Interpreted(*instruction));
                }
                Op::Log
                | Op::Log1p
                | Op::SinCos
                | Op::Atan2
                | Op::Search
                | Op::Lookup
                | Op::Locate => {
                    let of_kind = |wanted| {
                        let kinds = OPERATIONS[op as usize].1.bytes().zip(operands);
                        kinds.filter(move |(kind, _)| *kind == wanted).map(|(_, row)| row as usize)
                    };
                    let looked_up = self.looked_up_by(instruction).map(|row| self.registers + row);
                    let changed = of_kind(b'w').chain([out as usize]).chain(looked_up);
                    recording
                        .pause(of_kind(b'r').map(|row| &file[row]), changed.map(|row| &file[row]));
                    pauses.push(Interpreted(*instruction));
                }
                _ => Run { isa, tape: self, code: &[*instruction], file, lanes: 1 }.run(zero),
            }
        }
        pauses
    }

    /// The rows after the registers that an instruction fills.
    fn looked_up_by(&self, instruction: &Instruction) -> impl Iterator<Item = usize> {
        let (locates, site) = (matches!(instruction.op, Op::Locate), instruction.link as usize);
        self.sites.get(site).filter(|_| locates).into_iter().flat_map(|site| site.rows())
    }

    pub(crate) fn interpret(&self, isa: Isa, pause: Interpreted, file: &mut [Row], lanes: usize) {
        isa.run_narrow::<f64>(Run { isa, tape: self, code: &[pause.0], file, lanes });
    }
}

// Only x86 has a compiler.
#[cfg(target_arch = "x86_64")]
#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;
    use crate::jit::{Compiled, Memory, compiles};
    use crate::tape::{Listing, TILE};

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

    fn memory(file: &mut [Row]) -> Memory<'_> {
        Memory { writable: [file, &mut [], &mut [], &mut [], &mut []], readable: [&[], &[]] }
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
                let values = file.iter().flat_map(|row| &row.0[..lanes]);
                values.map(|value| (!value.is_nan()).then_some(value.to_bits())).collect()
            };
            let mut expected = given.clone();
            tape.run(Isa::Scalar, &mut expected, 0..1, lanes);
            let compiled: Vec<_> = Isa::available().into_iter().filter(|isa| compiles(*isa)).collect();
            prop_assert!(!compiled.is_empty(), "no code can be compiled here, so nothing was compared");
            for isa in compiled {
                let mut file = given.clone();
                let recording = Recording::new(&memory(&mut file));
                let pauses = tape.record(isa, &recording, &mut file, 0..1);
                let mut code = Compiled::new(isa, recording).unwrap();
                for stretch in 0..=pauses.len() {
                    code.run(stretch, memory(&mut file), lanes);
                    pauses.get(stretch).inspect(|pause| tape.interpret(isa, **pause, &mut file, lanes));
                }
                prop_assert_eq!(bits(&file), bits(&expected), "{}", isa.name());
            }
        }
    }
}
