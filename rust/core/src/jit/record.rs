//! A recording of operations on lanes, in static single assignment form.
//!
//! Equal operations are recorded once, a load finds what was last stored, and a store is kept only
//! if something outside the recording will read it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Range;

use super::symbol::Symbol;
use super::{Memory, REGIONS, WRITABLE};
use crate::lanes::Row;

/// An instruction's place in the recording, which names its result.
pub(super) type Value = u32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Address {
    pub region: usize,
    /// In bytes.
    pub offset: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Min,
    Max,
    And,
    Xor,
    /// The rest give a mask. Two numbers are ordered unless one is NaN, and the last compares bits
    /// as signed integers.
    Less,
    Greater,
    Ordered,
    GreaterInBits,
}

/// Of each half of a number, by the 20 bits of the fraction that its upper half holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Shift {
    IntoExponent,
    OutOfExponent,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Instruction {
    Constant(u64),
    Load(Address),
    Store(Address, Value),
    Binary(Binary, [Value; 2]),
    Sqrt(Value),
    Shift(Shift, Value),
    /// a b + c, and whether the product and the addend are negated.
    Fma([Value; 3], [bool; 2]),
    /// The mask, the value where it is set, and the other.
    Select([Value; 3]),
    /// The next pause is skipped unless some lane is in this mask.
    Guard(Value),
    /// The caller does something else here, which changes the rows that follow as `Changed`.
    Pause,
    Changed(Address),
    Dropped,
}

impl Instruction {
    pub fn operands(&self) -> &[Value] {
        match self {
            Self::Store(_, a) | Self::Sqrt(a) | Self::Shift(_, a) | Self::Guard(a) => {
                std::slice::from_ref(a)
            }
            Self::Binary(_, pair) => pair,
            Self::Fma(three, _) | Self::Select(three) => three,
            _ => &[],
        }
    }
}

#[derive(Default)]
struct Trace {
    code: Vec<Instruction>,
    known: HashMap<Instruction, Value>,
    /// What each row holds, and the store that put it there if nothing has needed that yet.
    rows: HashMap<Address, (Value, Option<Value>)>,
}

impl Trace {
    fn push(&mut self, instruction: Instruction) -> Value {
        self.code.push(instruction);
        self.code.len() as Value - 1
    }

    fn hold(&mut self, address: Address, content: Option<(Value, Option<Value>)>) {
        let old = match content {
            Some(content) => self.rows.insert(address, content),
            None => self.rows.remove(&address),
        };
        if let Some((_, Some(store))) = old {
            self.code[store as usize] = Instruction::Dropped;
        }
    }
}

/// The operations that some code does on the first lane of a [`Memory`].
pub(crate) struct Recording {
    spans: [Range<usize>; REGIONS],
    trace: RefCell<Trace>,
}

impl Recording {
    pub fn new(memory: &Memory) -> Self {
        let span = |rows: &[Row]| rows.as_ptr().addr()..rows.as_ptr_range().end.addr();
        Self { spans: memory.regions().map(span), trace: RefCell::default() }
    }

    pub fn zero(&self) -> Symbol<'_> {
        Symbol(self, self.value(Instruction::Constant(0)))
    }

    /// Records an operation, unless it has been before.
    pub(super) fn value(&self, instruction: Instruction) -> Value {
        let trace = &mut *self.trace.borrow_mut();
        trace.known.get(&instruction).copied().unwrap_or_else(|| {
            trace.known.insert(instruction, trace.code.len() as Value);
            trace.push(instruction)
        })
    }

    pub(super) fn instruction(&self, value: Value) -> Instruction {
        self.trace.borrow().code[value as usize]
    }

    pub(super) fn load(&self, first: usize) -> Value {
        let (address, trace) = (self.address(first), &mut *self.trace.borrow_mut());
        if !trace.rows.contains_key(&address) {
            let value = trace.push(Instruction::Load(address));
            trace.hold(address, Some((value, None)));
        }
        trace.rows[&address].0
    }

    pub(super) fn store(&self, first: usize, value: Value) {
        let (address, trace) = (self.address(first), &mut *self.trace.borrow_mut());
        assert!(address.region < WRITABLE);
        if trace.code[value as usize] == Instruction::Load(address)
            && trace.rows.get(&address) == Some(&(value, None))
        {
            return;
        }
        let store = trace.push(Instruction::Store(address, value));
        trace.hold(address, Some((value, Some(store))));
    }

    fn address(&self, first: usize) -> Address {
        let region = self.spans.iter().position(|span| span.contains(&first));
        let region = region.expect("recorded code keeps to its memory");
        let offset = first - self.spans[region].start;
        assert!(offset.is_multiple_of(size_of::<Row>()), "recorded code keeps to the first lane");
        Address { region, offset }
    }

    fn of_row(&self, row: &Row) -> Address {
        self.address(row.0.as_ptr().addr())
    }

    /// Lets the code run through its next pause, unless some lane of a value exceeds a limit.
    pub fn guard(&self, value: Symbol, limit: f64) {
        let limit = self.value(Instruction::Constant(limit.to_bits()));
        let mask = self.value(Instruction::Binary(Binary::Less, [limit, value.1]));
        self.trace.borrow_mut().push(Instruction::Guard(mask));
    }

    /// Ends a stretch, after which the caller reads some rows and changes others.
    pub fn pause<'a>(
        &self,
        read: impl Iterator<Item = &'a Row>,
        changed: impl Iterator<Item = &'a Row>,
    ) {
        let trace = &mut *self.trace.borrow_mut();
        for row in read {
            trace.rows.entry(self.of_row(row)).and_modify(|(_, store)| *store = None);
        }
        trace.push(Instruction::Pause);
        for address in changed.map(|row| self.of_row(row)) {
            trace.hold(address, None);
            trace.push(Instruction::Changed(address));
        }
    }

    /// Declares that nothing will read what these rows now hold.
    pub fn discard<'a>(&self, rows: impl Iterator<Item = &'a Row>) {
        rows.for_each(|row| self.trace.borrow_mut().hold(self.of_row(row), None));
    }

    pub(super) fn lengths(&self) -> [usize; REGIONS] {
        self.spans.each_ref().map(|span| span.len() / size_of::<Row>())
    }

    /// The instructions, with dead code dropped.
    pub(super) fn finish(self) -> Vec<Instruction> {
        use Instruction::{Changed, Dropped, Guard, Pause, Store};
        let mut code = self.trace.into_inner().code;
        let mut used = vec![false; code.len()];
        for (index, instruction) in code.iter_mut().enumerate().rev() {
            if !used[index] && !matches!(instruction, Store(..) | Guard(_) | Pause | Changed(_)) {
                *instruction = Dropped;
            }
            instruction.operands().iter().for_each(|operand| used[*operand as usize] = true);
        }
        code
    }
}
