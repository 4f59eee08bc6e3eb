//! Register allocation by Belady's rule: the value that is next used latest gives up its register.

use std::collections::HashMap;
use std::ops::Range;

use super::loops::loops;
use super::record::{Address, Binary, Instruction, Value};
use super::x86::{Assembler, FIRST_MASK, REGISTERS, Register, Source, Vectors};
use super::{CONSTANTS, SPILLS};
use crate::lanes::{MAX_WIDTH, Row};

/// In places of the recording.
const SOON: usize = 20;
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
    /// For each value, a store that leaves it where it can be read until its last use.
    lasting: Vec<Option<usize>>,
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
    let (homes, lasting, constants) = first_homes(code, &uses);
    let stretches = loops(code, &uses, &homes);
    let (held, free_spills, spills, now, end) = ([None; REGISTERS], Vec::new(), 0, 0, 0);
    let mut allocator =
        Allocator { code, assembler, uses, homes, lasting, held, free_spills, spills, now, end };
    let (mut entries, mut guarded) = (Vec::new(), None);
    for (number, stretch) in stretches.into_iter().enumerate() {
        entries.push(allocator.assembler.code.len());
        allocator.assembler.begin_function();
        guarded.inspect(|top| allocator.assembler.end_guarded(*top));
        let mut all = stretch.iter().flat_map(|range| &code[range.clone()]);
        let has_guard = all.any(|own| matches!(own, Instruction::Guard(_)));
        stretch.into_iter().for_each(|range| allocator.write_loop(range));
        guarded = has_guard.then(|| allocator.assembler.begin_guarded());
        allocator.assembler.end_function(number);
    }
    Allocated { entries, spills: allocator.spills, constants }
}

/// Finds the values that can be read where they already are: constants, and rows that nothing
/// changes before their last use. Also finds the stores to such rows.
fn first_homes(
    code: &[Instruction],
    uses: &[Vec<usize>],
) -> (Vec<Option<Address>>, Vec<Option<usize>>, Vec<Row>) {
    let (mut homes, mut lasting) = (vec![None; code.len()], vec![None; code.len()]);
    let (mut constants, mut next_change) = (Vec::new(), HashMap::new());
    for (index, instruction) in code.iter().enumerate().rev() {
        let lasts = |value: usize, address| {
            next_change.get(&address).is_none_or(|at| uses[value][0] <= *at)
        };
        match *instruction {
            Instruction::Store(address, value) => {
                if lasts(value as usize, address) {
                    lasting[value as usize] = Some(index);
                }
                next_change.insert(address, index);
            }
            Instruction::Changed(address) => {
                next_change.insert(address, index);
            }
            Instruction::Load(address) if lasts(index, address) => homes[index] = Some(address),
            Instruction::Constant(bits) => {
                homes[index] = Some(Address { region: CONSTANTS, offset: 8 * constants.len() });
                constants.extend([f64::from_bits(bits); WIDEST]);
            }
            _ => {}
        }
    }
    constants.resize(constants.len().next_multiple_of(MAX_WIDTH), 0.0);
    (homes, lasting, constants.as_chunks().0.iter().copied().map(Row).collect())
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

    /// Loads the operands that are soon needed again, while there is room, since loads are scarce.
    fn fetch(&mut self, instruction: Instruction) {
        for &operand in instruction.operands() {
            let next = self.uses[operand as usize].iter().rev().nth(1);
            let soon = next.is_some_and(|next| *next < self.end.min(self.now + SOON));
            let vectors = &self.held[..self.assembler.vectors.registers()];
            let room = vectors.iter().filter(|held| held.is_none()).count() > 2;
            if soon && room && self.code[operand as usize] != Instruction::Constant(0) {
                self.register(operand);
            }
        }
    }

    fn write(&mut self, instruction: Instruction) {
        self.fetch(instruction);
        let is_zero = |value: Value| self.code[value as usize] == Instruction::Constant(0);
        let out = match instruction {
            Instruction::Load(address) => {
                let out = self.result();
                self.assembler.load(out, Source::Memory(address));
                out
            }
            Instruction::Store(address, value) => {
                let register = self.register(value);
                self.assembler.store(address, register);
                if self.lasting[value as usize] == Some(self.now) {
                    self.homes[value as usize].get_or_insert(address);
                }
                return self.release();
            }
            Instruction::Guard(mask) => {
                let mask = self.register(mask);
                self.assembler.guard(mask);
                return self.release();
            }
            Instruction::Binary(Binary::Less, [a, b])
                if matches!(self.source(a), Source::Memory(_)) =>
            {
                let ((first, second), out) = (self.pair([b, a], false), self.result());
                self.assembler.binary(Binary::Greater, out, first, second);
                out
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
            Instruction::Shift(shift, value) => {
                let (source, out) = (self.register(value), self.result());
                self.assembler.shift(shift, out, source);
                out
            }
            Instruction::Fma(operands, negated) => self.write_fma(operands, negated),
            Instruction::Select([mask, yes, no])
                if self.assembler.vectors == Vectors::Avx2 && (is_zero(yes) || is_zero(no)) =>
            {
                let (mask, value) = self.pair([mask, if is_zero(no) { yes } else { no }], false);
                let out = self.result();
                self.assembler.keep(out, (mask, is_zero(no)), value);
                out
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
        let stored = self.lasting[self.now].is_some_and(|store| store < self.end);
        if self.uses[self.now][0] >= self.end && !stored {
            self.spill(out);
        }
    }

    /// The result overwrites an operand, which is copied first unless one is spent.
    fn write_fma(&mut self, [a, b, c]: [Value; 3], negated: [bool; 2]) -> Register {
        let spent = |this: &Self, value: Value| {
            let later = |at: &usize| (this.now + 1..this.end).contains(at);
            let held = matches!(this.source(value), Source::Register(_));
            held && !this.uses[value as usize].iter().any(later)
        };
        let factors = [[a, b], [b, a]].into_iter().find(|[factor, _]| spent(self, *factor));
        if let Some([factor, other]) = factors.filter(|_| !spent(self, c)) {
            let (out, (first, addend)) = (self.register(factor), self.pair([other, c], false));
            self.release();
            self.assembler.fma(negated, (out, true), first, addend);
            return out;
        }
        let (first, second) = self.pair([a, b], true);
        let sum = match self.source(c) {
            Source::Register(register) if spent(self, c) => register,
            addend => {
                let sum = self.vacate(self.now as Value);
                self.assembler.load(sum, addend);
                sum
            }
        };
        self.release();
        self.assembler.fma(negated, (sum, false), first, second);
        sum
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
            Instruction::Binary(Binary::Less | Binary::Ordered | Binary::GreaterInBits, _)
        );
        let registers = match self.assembler.vectors {
            Vectors::Avx512 if is_mask => FIRST_MASK..REGISTERS,
            vectors => 0..vectors.registers(),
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
