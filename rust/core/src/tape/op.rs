//! The instructions. Their numbers are stored in runs, so the list only ever grows at its end.

macro_rules! operations {
    ($($(#[$doc:meta])* $variant:ident $name:literal $operands:literal;)*) => {
        #[derive(Clone, Copy, Debug)]
        pub(super) enum Op {
            $($(#[$doc])* $variant),*
        }

        pub(super) const OPS: &[Op] = &[$(Op::$variant),*];

        /// The name of each instruction, and a letter for each operand: `r` is a register to read,
        /// `w` one more to write, `k` a constant, `t` a table and `s` a sorted table.
        pub const OPERATIONS: &[(&str, &str)] = &[$(($name, $operands)),*];
    };
}

operations! {
    Constant "constant" "k";
    Add "add" "rr";
    Sub "sub" "rr";
    Mul "mul" "rr";
    Div "div" "rr";
    /// a + b
    Shift "shift" "kr";
    /// a b
    Scale "scale" "kr";
    /// a / b
    Over "over" "kr";
    /// a b + c
    Affine "affine" "krk";
    /// a b + c
    ScaleAdd "scale_add" "krr";
    /// a b + c
    MulAdd "mul_add" "rrr";
    /// a b + c
    MulShift "mul_shift" "rrk";
    /// a b − c
    MulSub "mul_sub" "rrr";
    /// c − a b
    SubMul "sub_mul" "rrr";
    /// a (b c)
    ScaleMul "scale_mul" "krr";
    /// a (b c) + d
    ScaleMulAdd "scale_mul_add" "krrr";
    /// a (b c) + d
    ScaleMulShift "scale_mul_shift" "krrk";
    /// a b + c d
    Blend "blend" "krkr";
    /// a b + c d
    Dot "dot" "rrrr";
    /// a b − c d
    Cross "cross" "rrrr";
    /// a (b c)
    MulMul "mul_mul" "rrr";
    /// a + (b + c)
    AddAdd "add_add" "rrr";
    Abs "abs" "r";
    Sqrt "sqrt" "r";
    /// 1 / a, but 0 at 0.
    Inverse "inverse" "r";
    /// a b, but 0 where a is 0, whatever b.
    Gate "gate" "rr";
    Min "minimum" "rr";
    Max "maximum" "rr";
    /// The larger, as a scale that derivatives hold fixed.
    Peak "peak" "rr";
    Floor "floor" "r";
    /// Conditions are 1 or 0.
    Less "lt" "rr";
    LessEqual "le" "rr";
    Equal "eq" "rr";
    And "and" "rr";
    Or "or" "rr";
    Not "not" "r";
    /// b if a, else c.
    Where "where" "rrr";
    /// c if a < b, else d.
    Pick "pick" "rrrr";
    Exp "exp" "r";
    Expm1 "expm1" "r";
    Log "log" "r";
    Log1p "log1p" "r";
    /// The sine of a, with the cosine written to b.
    SinCos "sincos" "rw";
    Atan2 "atan2" "rr";
    /// How many entries of a are at most b.
    Search "search" "sr";
    /// Entry b of a, or the nearer end.
    Lookup "lookup" "tr";
    /// Looks up the bound fields at the time a and the point (b, c, d). Only `Spline` reads its result.
    Locate "locate" "rrrr";
    /// The part of a field that a names, at the place that b located.
    Spline "spline" "kr";
    /// Makes a the next entry of the matrix or the molecule that follows. It writes no register.
    Entry "entry" "r";
    /// Factorises the matrix whose entries have a numbers each. Only `Factor` reads its result.
    Factorise "factorise" "k";
    /// The result with the number a, of the factorisation b.
    Factor "factor" "kr";
    /// Evaluates the molecule in the table b at the entries, and then the sequel with the number a.
    Molecule "molecule" "kt";
    /// The result with the number a, of the molecule b.
    Molecular "molecular" "kr";
}

/// An operation, the register that it writes, and its operands.
#[derive(Clone, Copy, Debug)]
pub(super) struct Instruction {
    pub op: Op,
    pub out: u32,
    pub operands: [u32; 4],
    /// The site of a `Locate`, the block of a `Factorise` or a `Molecule`, or the row after the
    /// registers that a `Spline`, a `Factor` or a `Molecular` copies.
    pub link: u32,
}
