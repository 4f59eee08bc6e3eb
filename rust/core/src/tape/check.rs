//! A tape as it is stored, and the checks that stand between it and the interpreter.

use super::block::{Block, Routine};
use super::matrix::Matrix;
use super::op::{Instruction, OPERATIONS, OPS, Op};
use super::search::Breaks;
use super::spline::{Part, Site};
use super::{Stage, Tape};
use crate::error::{Error, Result};
use crate::molecule::Molecule;

/// The most instructions, inputs, outputs or constants of one tape.
pub const MAX_INSTRUCTIONS: usize = 1 << 20;
/// The most registers, which take 32 MiB.
pub const MAX_REGISTERS: usize = 1 << 17;
/// The most numbers in all the tables of one tape.
pub const MAX_TABLE_ENTRIES: usize = 1 << 24;

/// A tape that has not been checked.
#[derive(Clone, Debug, Default)]
pub struct Listing {
    /// The inputs are the first registers.
    pub inputs: usize,
    /// Each row is an operation's number, the register it writes, and operands padded with zeros.
    pub code: Vec<[u32; 6]>,
    pub constants: Vec<f64>,
    pub tables: Vec<Vec<f64>>,
    /// For each stage, where its code ends and the registers that hold its outputs.
    pub stages: Vec<(usize, Vec<u32>)>,
}

fn damaged(reason: &str) -> Error {
    Error::Invalid(format!("the tape is damaged: {reason}"))
}

fn ensure(holds: bool, reason: &str) -> Result<()> {
    if holds { Ok(()) } else { Err(damaged(reason)) }
}

#[derive(Clone, Copy, PartialEq)]
enum Register {
    Empty,
    Written,
    /// By the `Locate` that fills this site.
    Located(u32),
    /// By the `Factorise` or the `Molecule` of this block.
    Block(u32),
    /// An input, or an earlier stage's output.
    Kept,
}

/// What each register holds so far.
struct Usage(Vec<Register>);

impl Usage {
    fn read(&self, register: u32) -> Result<()> {
        let written = self.0.get(register as usize).is_some_and(|r| *r != Register::Empty);
        ensure(written, "a register is read before it is written")
    }

    fn write(&mut self, register: u32) -> Result<()> {
        let register = register as usize;
        ensure(register < MAX_REGISTERS, "it has too many registers")?;
        self.0.resize(self.0.len().max(register + 1), Register::Empty);
        ensure(self.0[register] != Register::Kept, "an input or an output is overwritten")?;
        self.0[register] = Register::Written;
        Ok(())
    }
}

impl Tape {
    /// Checks everything that the interpreter relies on.
    pub fn new(listing: Listing) -> Result<Self> {
        let Listing { inputs, code, constants, tables, stages } = listing;
        let outputs = stages.iter().map(|(_, outputs)| outputs.len()).sum();
        let longest = code.len().max(constants.len()).max(outputs).max(stages.len());
        ensure(longest <= MAX_INSTRUCTIONS && inputs <= MAX_REGISTERS, "it is too long")?;
        let entries: usize = tables.iter().map(Vec::len).sum();
        ensure(entries <= MAX_TABLE_ENTRIES, "its tables are too long")?;
        ensure(tables.iter().all(|table| !table.is_empty()), "a table is empty")?;
        ensure(tables.iter().flatten().all(|v| v.is_finite()), "a table is not finite")?;
        let last = stages.last().map(|(end, _)| *end);
        ensure(last == Some(code.len()), "its stages do not cover its code")?;

        let breaks = vec![None; tables.len()];
        let mut tape = Self { inputs, constants, tables, breaks, ..Self::default() };
        let (mut usage, mut start) = (Usage(vec![Register::Kept; inputs]), 0);
        for (end, outputs) in stages {
            let rows =
                code.get(start..end).ok_or_else(|| damaged("its stages are out of order"))?;
            let mut entries = Vec::new();
            let code = rows.iter().map(|row| tape.decode(*row, &mut usage, &mut entries));
            let code = code.filter_map(Result::transpose).collect::<Result<_>>()?;
            ensure(entries.is_empty(), "a matrix is not factorised")?;
            let outputs = outputs.into_iter().map(|output| {
                usage.read(output)?;
                usage.0[output as usize] = Register::Kept;
                Ok(output as usize)
            });
            let outputs = outputs.collect::<Result<_>>()?;
            tape.stages.push(Stage { code, outputs, compiled: Default::default() });
            start = end;
        }
        tape.registers = usage.0.len();
        Ok(tape)
    }

    /// Returns the instruction of a row, unless that only adds to the `entries` of a block.
    fn decode(
        &mut self,
        row: [u32; 6],
        usage: &mut Usage,
        entries: &mut Vec<usize>,
    ) -> Result<Option<Instruction>> {
        let [number, out, operands @ ..] = row;
        let op = *OPS
            .get(number as usize)
            .ok_or_else(|| damaged("it has an unknown operation, or comes from a later release"))?;
        let (kinds, mut second) = (OPERATIONS[number as usize].1.as_bytes(), None);
        for (place, operand) in operands.into_iter().enumerate() {
            let index = operand as usize;
            match kinds.get(place) {
                Some(b'r') => usage.read(operand)?,
                Some(b'w') => second = Some(operand),
                Some(b'k') => ensure(index < self.constants.len(), "a constant is missing")?,
                Some(kind) => {
                    ensure(index < self.tables.len(), "a table is missing")?;
                    if *kind == b's' && self.breaks[index].is_none() {
                        self.breaks[index] = Breaks::new(&self.tables[index]);
                        ensure(self.breaks[index].is_some(), "a table's breaks do not ascend")?;
                    }
                }
                None => ensure(operand == 0, "an operation has too many operands")?,
            }
        }
        ensure(second != Some(out), "an operation writes one register twice")?;
        let link = match op {
            Op::Locate => self.sites.len() as u32,
            Op::Spline => {
                self.want(self.constants[operands[0] as usize], usage.0[operands[1] as usize])?
            }
            Op::Entry => {
                entries.push(operands[0] as usize);
                return Ok(None);
            }
            Op::Factorise => {
                let matrix = Matrix::new(entries.len(), self.constants[operands[0] as usize]);
                let matrix =
                    matrix.ok_or_else(|| damaged("a matrix is not square, or is too large"))?;
                self.add_block(Routine::Factorise(matrix), std::mem::take(entries))?
            }
            Op::Molecule => {
                let molecule = Molecule::new(&self.tables[operands[1] as usize])?;
                let routine = Routine::of_molecule(
                    molecule,
                    self.constants[operands[0] as usize],
                    entries.len(),
                );
                let routine = routine.ok_or_else(|| damaged("a molecule has the wrong entries"))?;
                self.add_block(routine, std::mem::take(entries))?
            }
            Op::Factor | Op::Molecular => {
                self.result(self.constants[operands[0] as usize], usage.0[operands[1] as usize])?
            }
            _ => 0,
        };
        ensure(entries.is_empty(), "a matrix is not factorised")?;
        second.into_iter().chain([out]).try_for_each(|register| usage.write(register))?;
        if matches!(op, Op::Locate) {
            self.sites.push(Site::default());
            usage.0[out as usize] = Register::Located(link);
        }
        if matches!(op, Op::Factorise | Op::Molecule) {
            usage.0[out as usize] = Register::Block(link);
        }
        Ok(Some(Instruction { op, out, operands, link }))
    }

    /// Gives a block rows for its results, and returns its number.
    fn add_block(&mut self, routine: Routine, entries: Vec<usize>) -> Result<u32> {
        let results = self.looked_up..self.looked_up + routine.results();
        self.looked_up = results.end;
        ensure(self.looked_up <= MAX_REGISTERS, "its matrices are too large")?;
        self.blocks.push(Block { routine, entries, results });
        Ok(self.blocks.len() as u32 - 1)
    }

    /// The row that holds one of the results of a block.
    fn result(&mut self, number: f64, source: Register) -> Result<u32> {
        let row = match source {
            Register::Block(block) if number >= 0.0 && number.fract() == 0.0 => {
                self.blocks[block as usize].want(number as usize)
            }
            _ => None,
        };
        row.map(|row| row as u32).ok_or_else(|| damaged("a factorisation has no such result"))
    }

    /// Adds a part of a field to what its site looks up, and returns the row that will hold it.
    fn want(&mut self, number: f64, place: Register) -> Result<u32> {
        let (Some(part), Register::Located(site)) = (Part::decode(number), place) else {
            return Err(damaged("a look-up has no place, or names no part of a field"));
        };
        let row = self.sites[site as usize].want(part, self.stages.len(), &mut self.looked_up);
        ensure(self.looked_up <= MAX_REGISTERS, "it looks up too much")?;
        Ok(row as u32)
    }
}
