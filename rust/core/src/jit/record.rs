//! Lanes that record their operations, in static single assignment form.
//!
//! Equal operations are recorded once, a load finds what was last stored, and a store is kept only
//! if something outside the recording will read it.

use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::{Add, Div, Mul, Range, Sub};

use super::{Memory, WRITABLE};
use crate::lanes::{Lanes, Operand, Row};
use crate::real::Real;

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
    /// These two give a mask. The second compares the bits as signed integers.
    Less,
    GreaterInBits,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Instruction {
    Constant(u64),
    Load(Address),
    Store(Address, Value),
    Binary(Binary, [Value; 2]),
    Sqrt(Value),
    ShiftIntoExponent(Value),
    /// a b + c, and whether the product and the addend are negated.
    Fma([Value; 3], [bool; 2]),
    /// The mask, the value where it is set, and the other.
    Select([Value; 3]),
    /// The caller does something else here, which changes the rows that follow as `Changed`.
    Pause,
    Changed(Address),
    Dropped,
}

impl Instruction {
    pub fn operands(&self) -> &[Value] {
        match self {
            Self::Store(_, a) | Self::Sqrt(a) | Self::ShiftIntoExponent(a) => {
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
    spans: Vec<Range<usize>>,
    trace: RefCell<Trace>,
}

impl Recording {
    pub fn new(memory: &Memory) -> Self {
        let span = |rows: &[Row]| rows.as_ptr().addr()..rows.as_ptr_range().end.addr();
        Self { spans: memory.regions().map(span).collect(), trace: RefCell::default() }
    }

    pub fn zero(&self) -> Symbol<'_> {
        Symbol(self, 0).splat(0.0)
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

    pub(super) fn lengths(&self) -> Vec<usize> {
        self.spans.iter().map(|span| span.len() / size_of::<Row>()).collect()
    }

    /// The instructions, with dead code dropped.
    pub(super) fn finish(self) -> Vec<Instruction> {
        use Instruction::{Changed, Dropped, Pause, Store};
        let mut code = self.trace.into_inner().code;
        let mut used = vec![false; code.len()];
        for (index, instruction) in code.iter_mut().enumerate().rev() {
            if !used[index] && !matches!(instruction, Store(..) | Pause | Changed(_)) {
                *instruction = Dropped;
            }
            instruction.operands().iter().for_each(|operand| used[*operand as usize] = true);
        }
        code
    }
}

/// A value of a recording.
#[derive(Clone, Copy)]
pub(crate) struct Symbol<'a>(&'a Recording, Value);

impl Symbol<'_> {
    fn apply(self, instruction: Instruction) -> Self {
        let trace = &mut *self.0.trace.borrow_mut();
        let value = trace.known.get(&instruction).copied().unwrap_or_else(|| {
            trace.known.insert(instruction, trace.code.len() as Value);
            trace.push(instruction)
        });
        Self(self.0, value)
    }

    fn binary(self, op: Binary, other: impl Operand<Self>) -> Self {
        self.apply(Instruction::Binary(op, [self.1, other.widen(self).1]))
    }

    /// What this is the negative of, if it is a product with −1, and whether it is.
    fn unnegated(self) -> (Value, bool) {
        let code = &self.0.trace.borrow().code;
        let minus_one = Instruction::Constant((-1f64).to_bits());
        match code[self.1 as usize] {
            Instruction::Binary(Binary::Mul, [a, b]) if code[b as usize] == minus_one => (a, true),
            _ => (self.1, false),
        }
    }
}

impl Lanes for Symbol<'_> {
    type Real = f64;
    type Mask = Value;
    const WIDTH: usize = 1;

    fn splat(self, value: f64) -> Self {
        self.apply(Instruction::Constant(value.to_bits()))
    }
    fn load<T: Real>(self, values: &[T]) -> Self {
        let (address, trace) =
            (self.0.address(values.as_ptr().addr()), &mut *self.0.trace.borrow_mut());
        if !trace.rows.contains_key(&address) {
            let value = trace.push(Instruction::Load(address));
            trace.hold(address, Some((value, None)));
        }
        Self(self.0, trace.rows[&address].0)
    }
    fn store(self, values: &mut [f64]) {
        let (address, trace) =
            (self.0.address(values.as_ptr().addr()), &mut *self.0.trace.borrow_mut());
        assert!(address.region < WRITABLE);
        let store = trace.push(Instruction::Store(address, self.1));
        trace.hold(address, Some((self.1, Some(store))));
    }
    fn fma(self, factor: impl Operand<Self>, addend: impl Operand<Self>) -> Self {
        let ((a, minus_product), (c, minus_addend)) =
            (self.unnegated(), addend.widen(self).unnegated());
        self.apply(Instruction::Fma([a, factor.widen(self).1, c], [minus_product, minus_addend]))
    }
    fn min(self, other: impl Operand<Self>) -> Self {
        self.binary(Binary::Min, other)
    }
    fn max(self, other: impl Operand<Self>) -> Self {
        self.binary(Binary::Max, other)
    }
    fn abs(self) -> Self {
        self.binary(Binary::And, f64::from_bits(!0 >> 1))
    }
    fn sqrt(self) -> Self {
        self.apply(Instruction::Sqrt(self.1))
    }
    fn lt(self, other: impl Operand<Self>) -> Value {
        self.binary(Binary::Less, other).1
    }
    fn differ_in_sign(self, other: Self) -> Value {
        self.splat(0.0).binary(Binary::GreaterInBits, self.binary(Binary::Xor, other)).1
    }
    fn select(self, mask: Value, other: impl Operand<Self>) -> Self {
        self.apply(Instruction::Select([mask, self.1, other.widen(self).1]))
    }
    fn shift_into_exponent(self) -> Self {
        self.apply(Instruction::ShiftIntoExponent(self.1))
    }
    fn may_leave(self, _: f64) -> bool {
        unreachable!("code that branches on its lanes is not recorded")
    }
}

macro_rules! operators {
    ($($name:ident $method:ident),*) => {$(
        impl<R: Operand<Self>> $name<R> for Symbol<'_> {
            type Output = Self;
            fn $method(self, other: R) -> Self {
                self.binary(Binary::$name, other)
            }
        }
    )*};
}

operators!(Add add, Sub sub, Mul mul, Div div);
