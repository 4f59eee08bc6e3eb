//! The loop over instructions, compiled once for each instruction set.

use super::op::{Instruction, Op};
use super::{Row, TILE, Tape};
use crate::isa::{Isa, Task};
use crate::lanes::Lanes;
use crate::math::full;

pub(super) struct Run<'a> {
    pub isa: Isa,
    pub tape: &'a Tape,
    pub code: &'a [Instruction],
    /// How many stages are being run. A look-up leaves out what only later ones read.
    pub stages: usize,
    pub file: &'a mut [Row],
    pub lanes: usize,
}

/// `yes` where a ≤ b, and 0 elsewhere, NaN included.
#[inline(always)]
fn at_most<V: Lanes>(a: V, b: V, yes: V) -> V {
    let ordered = yes.select(full::is_number(a), 0.0).select(full::is_number(b), 0.0);
    a.splat(0.0).select(b.lt(a), ordered)
}

/// `value`, but 0 where `a` is 0.
#[inline(always)]
fn unless_zero<V: Lanes>(a: V, value: V) -> V {
    a.splat(0.0).select(a.abs().lt(f64::from_bits(1)), value)
}

#[inline(never)]
fn look_up(table: &[f64], indices: &mut [f64]) {
    for index in indices {
        *index = table[(*index as u32 as usize).min(table.len() - 1)];
    }
}

#[inline(never)]
fn locate(
    isa: Isa,
    tape: &Tape,
    (instruction, stages): (&Instruction, usize),
    file: &mut [Row],
    lanes: usize,
) {
    let (registers, looked_up) = file.split_at_mut(tape.registers);
    let at = instruction.operands.map(|operand| &registers[operand as usize]);
    tape.sites[instruction.link as usize].evaluate(
        isa,
        (&tape.fields, stages),
        at,
        looked_up,
        lanes,
    );
    registers[instruction.out as usize] = Row([0.0; TILE]);
}

#[inline(never)]
fn run_block(isa: Isa, tape: &Tape, instruction: &Instruction, file: &mut [Row], lanes: usize) {
    let (registers, rest) = file.split_at_mut(tape.registers);
    tape.blocks[instruction.link as usize].run(isa, registers, rest, lanes);
    registers[instruction.out as usize] = Row([0.0; TILE]);
}

impl Task for Run<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self { isa, tape, code, stages, file, lanes } = self;
        let one = zero.splat(1.0);
        for instruction in code {
            let out = instruction.out as usize;
            let [a, b, c, d] = instruction.operands;

            /// Writes a value of the named registers to the vector that starts at a lane.
            macro_rules! put {
                ($lane:expr, $($register:ident)*, $value:expr) => {{
                    $(let $register = zero.load(&file[$register as usize].0[$lane..]);)*
                    $value.store(&mut file[out].0[$lane..]);
                }};
            }
            /// For long operations: a loop over the vectors in use.
            macro_rules! looped {
                ($($register:ident)* => $value:expr) => {
                    for vector in 0..lanes.min(TILE).div_ceil(V::WIDTH) {
                        put!(vector * V::WIDTH, $($register)*, $value);
                    }
                };
            }
            /// For short ones: one vector, half the tile or all of it, in loops of fixed length that
            /// unroll and share their bounds checks. Constants come after the semicolon.
            macro_rules! unrolled {
                ($($register:ident)* $(; $($constant:ident)*)? => $value:expr) => {{
                    $($(let $constant = zero.splat(tape.constants[$constant as usize]);)*)?
                    if const { V::WIDTH == 1 } {
                        looped!($($register)* => $value);
                    } else {
                        put!(0, $($register)*, $value);
                        if lanes > V::WIDTH {
                            for vector in 1..TILE / 2 / V::WIDTH {
                                put!(vector * V::WIDTH, $($register)*, $value);
                            }
                            if lanes > TILE / 2 {
                                for vector in TILE / 2 / V::WIDTH..TILE / V::WIDTH {
                                    put!(vector * V::WIDTH, $($register)*, $value);
                                }
                            }
                        }
                    }
                }};
            }

            match instruction.op {
                Op::Constant => unrolled!(; a => a),
                Op::Add => unrolled!(a b => a + b),
                Op::Sub => unrolled!(a b => a - b),
                Op::Mul => unrolled!(a b => a * b),
                Op::Div => looped!(a b => a / b),
                Op::Shift => unrolled!(b; a => a + b),
                Op::Scale => unrolled!(b; a => a * b),
                Op::Over => {
                    let a = zero.splat(tape.constants[a as usize]);
                    looped!(b => a / b);
                }
                Op::Affine => unrolled!(b; a c => a.fma(b, c)),
                Op::ScaleAdd => unrolled!(b c; a => a.fma(b, c)),
                Op::MulAdd => unrolled!(a b c => a.fma(b, c)),
                Op::MulShift => unrolled!(a b; c => a.fma(b, c)),
                Op::MulSub => unrolled!(a b c => a.fma(b, c * -1.0)),
                Op::SubMul => unrolled!(a b c => (a * -1.0).fma(b, c)),
                Op::ScaleMul => unrolled!(b c; a => a * (b * c)),
                Op::ScaleMulAdd => unrolled!(b c d; a => a.fma(b * c, d)),
                Op::ScaleMulShift => unrolled!(b c; a d => a.fma(b * c, d)),
                Op::Blend => unrolled!(b d; a c => a.fma(b, c * d)),
                Op::Dot => unrolled!(a b c d => a.fma(b, c * d)),
                Op::Cross => unrolled!(a b c d => a.fma(b, c * d * -1.0)),
                Op::MulMul => unrolled!(a b c => a * (b * c)),
                Op::AddAdd => unrolled!(a b c => a + (b + c)),
                Op::Abs => unrolled!(a => a.abs()),
                Op::Sqrt => looped!(a => a.sqrt()),
                Op::Inverse => looped!(a => unless_zero(a, one / a)),
                Op::Gate => looped!(a b => unless_zero(a, a * b)),
                Op::Min => looped!(a b => a.select(a.lt(b), b).select(full::is_number(a), a)),
                Op::Max => looped!(a b => a.select(b.lt(a), b).select(full::is_number(a), a)),
                Op::Peak => unrolled!(a b => a.select(b.lt(a), b)),
                Op::Floor => looped!(a => full::floor(a)),
                Op::Less => looped!(a b => one.select(a.lt(b), zero)),
                Op::LessEqual => looped!(a b => at_most(a, b, one)),
                Op::Equal => looped!(a b => zero.select(a.lt(b), at_most(a, b, one))),
                Op::And => looped!(a b => b.select(zero.lt(a), zero)),
                Op::Or => looped!(a b => one.select(zero.lt(a), b)),
                Op::Not => looped!(a => zero.select(zero.lt(a), one)),
                Op::Where => looped!(a b c => b.select(zero.lt(a), c)),
                Op::Pick => looped!(a b c d => c.select(a.lt(b), d)),
                Op::Exp => looped!(a => full::exp(a)),
                Op::Expm1 => looped!(a => full::expm1(a)),
                Op::Log => looped!(a => full::log(a)),
                Op::Log1p => looped!(a => full::log1p(a)),
                Op::SinCos => {
                    for lane in (0..lanes).step_by(V::WIDTH) {
                        let (sin, cos) = full::sin_cos(zero.load(&file[a as usize].0[lane..]));
                        sin.store(&mut file[out].0[lane..]);
                        cos.store(&mut file[b as usize].0[lane..]);
                    }
                }
                Op::Atan2 => looped!(a b => full::atan2(a, b)),
                Op::Search => {
                    file[out] = file[b as usize];
                    if let Some(breaks) = &tape.breaks[a as usize] {
                        breaks.count(&mut file[out].0[..lanes]);
                    }
                }
                Op::Lookup => {
                    file[out] = file[b as usize];
                    look_up(&tape.tables[a as usize], &mut file[out].0[..lanes]);
                }
                Op::Locate => locate(isa, tape, (instruction, stages), file, lanes),
                Op::Factorise | Op::Molecule => run_block(isa, tape, instruction, file, lanes),
                Op::Spline | Op::Factor | Op::Molecular => {
                    file[out] = file[tape.registers + instruction.link as usize];
                }
                Op::Entry => {}
            }
        }
    }
}
