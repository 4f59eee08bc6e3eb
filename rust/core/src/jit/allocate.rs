//! Register allocation by Belady's rule: the value that is next used latest gives up its register.
//!
//! A step is one long chain of dependent operations. So the code is cut into short loops over the
//! vectors of a tile, of which the processor can overlap several turns.

use std::collections::HashMap;
use std::ops::Range;

use super::record::{Address, Binary, Instruction, Value};
use super::x86::{Assembler, FIRST_MASK, REGISTERS, Register, Source, Vectors};
use super::{CONSTANTS, SPILLS};
use crate::lanes::{MAX_WIDTH, Row};

/// A loop has between half of this and this many operations, and ends where few values are alive.
const LOOP_LENGTH: usize = 56;
/// The lanes of the widest vector, which a constant fills.
const WIDEST: usize = 8;

pub(super) struct Allocated {
    /// Where the function of each stretch begins.
    pub entries: Vec<usize>,
    pub spills: usize,
    pub constants: Vec<Row>,
}

struct Allocator<'a> {
    code: &'a [Instruction],
    assembler: &'a mut Assembler,
    /// For each value, the instructions that have yet to use it, with the next one last.
    uses: Vec<Vec<usize>>,
    /// Where each value is in memory, if it is.
    homes: Vec<Option<Address>>,
    held: [Option<Value>; REGISTERS],
    free_spills: Vec<Address>,
    spills: usize,
    /// The instruction that is being written, and the end of its loop.
    now: usize,
    end: usize,
}

/// Writes the functions of a recording.
pub(super) fn emit(code: &[Instruction], assembler: &mut Assembler) -> Allocated {
    let mut uses = vec![Vec::new(); code.len()];
    for (index, instruction) in code.iter().enumerate().rev() {
        instruction.operands().iter().for_each(|operand| uses[*operand as usize].push(index));
    }
    let (homes, constants) = first_homes(code, &uses);
    let loops = loops(code, &uses, &homes);
    let (held, free_spills) = ([None; REGISTERS], Vec::new());
    let mut allocator =
        Allocator { code, assembler, uses, homes, held, free_spills, spills: 0, now: 0, end: 0 };
    let mut entries = Vec::new();
    for stretch in loops {
        entries.push(allocator.assembler.code.len());
        allocator.assembler.begin_function();
        stretch.into_iter().for_each(|range| allocator.write_loop(range));
        allocator.assembler.end_function();
    }
    Allocated { entries, spills: allocator.spills, constants }
}

/// Finds the values that can be read where they already are: constants, and rows that nothing
/// changes before their last use.
fn first_homes(code: &[Instruction], uses: &[Vec<usize>]) -> (Vec<Option<Address>>, Vec<Row>) {
    let (mut homes, mut constants, mut next_change) =
        (vec![None; code.len()], Vec::new(), HashMap::new());
    for (index, instruction) in code.iter().enumerate().rev() {
        match *instruction {
            Instruction::Store(address, _) | Instruction::Changed(address) => {
                next_change.insert(address, index);
            }
            Instruction::Load(address)
                if next_change.get(&address).is_none_or(|at| uses[index][0] <= *at) =>
            {
                homes[index] = Some(address);
            }
            Instruction::Constant(bits) => {
                homes[index] = Some(Address { region: CONSTANTS, offset: 8 * constants.len() });
                constants.extend([f64::from_bits(bits); WIDEST]);
            }
            _ => {}
        }
    }
    constants.resize(constants.len().next_multiple_of(MAX_WIDTH), 0.0);
    (homes, constants.as_chunks().0.iter().copied().map(Row).collect())
}

/// Cuts each stretch into loops.
fn loops(
    code: &[Instruction],
    uses: &[Vec<usize>],
    homes: &[Option<Address>],
) -> Vec<Vec<Range<usize>>> {
    use Instruction::{Changed, Dropped, Pause};
    let (mut stretches, mut first) = (Vec::new(), 0);
    for stretch in code.split(|instruction| *instruction == Pause) {
        let works = |at: &usize| homes[*at].is_none() && !matches!(code[*at], Dropped | Changed(_));
        let work: Vec<_> = (first..first + stretch.len()).filter(works).collect();
        let (mut rest, mut ranges) = (&work[..], Vec::new());
        while !rest.is_empty() {
            let alive = |count: &usize| {
                let outlives =
                    |at: &&usize| uses[**at].first().is_some_and(|last| *last >= rest[*count]);
                rest[..*count].iter().filter(outlives).count()
            };
            let count = match rest.len() > LOOP_LENGTH {
                true => {
                    (LOOP_LENGTH / 2..=LOOP_LENGTH).rev().min_by_key(alive).unwrap_or(LOOP_LENGTH)
                }
                false => rest.len(),
            };
            ranges.push(rest[0]..rest[count - 1] + 1);
            rest = &rest[count..];
        }
        stretches.push(ranges);
        first += stretch.len() + 1;
    }
    stretches
}

impl Allocator<'_> {
    fn write_loop(&mut self, range: Range<usize>) {
        let top = self.assembler.begin_loop();
        (self.held, self.end) = ([None; REGISTERS], range.end);
        for now in range {
            self.now = now;
            if self.homes[now].is_none() {
                self.write(self.code[now]);
            }
        }
        self.assembler.end_loop(top);
    }

    fn write(&mut self, instruction: Instruction) {
        let out = match instruction {
            Instruction::Load(address) => {
                let out = self.result();
                self.assembler.load(out, Source::Memory(address));
                out
            }
            Instruction::Store(address, value) => {
                let register = self.register(value);
                self.assembler.store(address, register);
                return self.release();
            }
            Instruction::Binary(op, pair) => {
                let commutes = matches!(op, Binary::Add | Binary::Mul | Binary::And | Binary::Xor);
                let (first, second) = self.pair(pair, commutes);
                let out = self.result();
                self.assembler.binary(op, out, first, second);
                out
            }
            Instruction::Sqrt(value) => {
                let (source, out) = (self.source(value), self.result());
                self.assembler.sqrt(out, source);
                out
            }
            Instruction::ShiftIntoExponent(value) => {
                let (source, out) = (self.register(value), self.result());
                self.assembler.shift_into_exponent(out, source);
                out
            }
            Instruction::Fma([a, b, c], negated) => {
                let (first, second) = self.pair([a, b], true);
                let later =
                    self.uses[c as usize].iter().any(|at| (self.now + 1..self.end).contains(at));
                let sum = match self.source(c) {
                    Source::Register(register) if !later => register,
                    addend => {
                        let sum = self.vacate(self.now as Value);
                        self.assembler.load(sum, addend);
                        sum
                    }
                };
                self.release();
                self.assembler.fma(negated, sum, first, second);
                sum
            }
            Instruction::Select([mask, yes, no]) => {
                let (mask, no) = (self.register(mask), self.register(no));
                let (yes, out) = (self.source(yes), self.result());
                self.assembler.select(out, mask, yes, no);
                out
            }
            _ => return,
        };
        self.held[out] = Some(self.now as Value);
        if self.uses[self.now][0] >= self.end {
            self.spill(out);
        }
    }

    fn source(&self, value: Value) -> Source {
        match self.held.iter().position(|held| *held == Some(value)) {
            Some(register) => Source::Register(register),
            None => Source::Memory(
                self.homes[value as usize].expect("a value is kept until its last use"),
            ),
        }
    }

    fn register(&mut self, value: Value) -> Register {
        match self.source(value) {
            Source::Register(register) => register,
            memory => {
                let register = self.vacate(value);
                self.assembler.load(register, memory);
                self.held[register] = Some(value);
                register
            }
        }
    }

    /// Two operands, of which only the second may be in memory.
    fn pair(&mut self, [a, b]: [Value; 2], commutes: bool) -> (Register, Source) {
        let swapped = commutes && matches!(self.source(a), Source::Memory(_));
        let (first, second) = if swapped { (b, a) } else { (a, b) };
        (self.register(first), self.source(second))
    }

    /// Frees what the present instruction is the last to need.
    fn release(&mut self) {
        for &operand in self.code[self.now].operands() {
            let uses = &mut self.uses[operand as usize];
            uses.pop();
            if uses.last().is_none_or(|next| *next >= self.end) {
                self.held
                    .iter_mut()
                    .filter(|held| **held == Some(operand))
                    .for_each(|held| *held = None);
            }
            if uses.is_empty() {
                self.free_spills
                    .extend(self.homes[operand as usize].filter(|home| home.region == SPILLS));
            }
        }
    }

    /// A register for the present instruction's result, which may be that of a spent operand.
    fn result(&mut self) -> Register {
        // An operand's place in memory must not be given away before the instruction has read it.
        let free = self.free_spills.len();
        self.release();
        let released = self.free_spills.split_off(free);
        let register = self.vacate(self.now as Value);
        self.free_spills.extend(released);
        register
    }

    /// Empties a register of the kind that holds a value. It is none that holds a present operand.
    fn vacate(&mut self, value: Value) -> Register {
        let is_mask = matches!(
            self.code[value as usize],
            Instruction::Binary(Binary::Less | Binary::GreaterInBits, _)
        );
        let registers = match self.assembler.vectors {
            Vectors::Avx2 => 0..16,
            Vectors::Avx512 if is_mask => FIRST_MASK..REGISTERS,
            Vectors::Avx512 => 0..32,
        };
        let next_use = |register: &Register| {
            self.held[*register]
                .and_then(|held| self.uses[held as usize].last().copied())
                .unwrap_or(usize::MAX)
        };
        let register = registers.max_by_key(next_use).expect("there are registers");
        self.spill(register);
        self.held[register] = None;
        register
    }

    /// Gives the value in a register a place in memory, unless it has one.
    fn spill(&mut self, register: Register) {
        let Some(value) = self.held[register].filter(|value| self.homes[*value as usize].is_none())
        else {
            return;
        };
        let home = self.free_spills.pop().unwrap_or_else(|| {
            self.spills += 1;
            Address { region: SPILLS, offset: (self.spills - 1) * size_of::<Row>() }
        });
        self.assembler.store(home, register);
        self.homes[value as usize] = Some(home);
    }
}
