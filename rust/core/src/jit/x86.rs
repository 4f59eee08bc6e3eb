//! The VEX and EVEX encodings of the few instructions that a recording needs.
//!
//! They are written out here because dynasm-rs has no EVEX, and so no AVX-512.

use super::record::{Address, Binary, Shift};
use super::{CONSTANTS, REGIONS};
use crate::isa::Isa;

#[derive(Clone, Copy, PartialEq)]
#[cfg_attr(not(target_arch = "x86_64"), allow(dead_code))]
pub(super) enum Vectors {
    Avx2,
    Avx512,
}

impl Vectors {
    pub fn of(isa: Isa) -> Option<Self> {
        match isa {
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2(_) => Some(Self::Avx2),
            #[cfg(target_arch = "x86_64")]
            Isa::Avx512(_) => Some(Self::Avx512),
            _ => None,
        }
    }

    pub fn registers(self) -> usize {
        if self == Self::Avx512 { 32 } else { 16 }
    }

    pub fn bytes(self) -> usize {
        if self == Self::Avx512 { 64 } else { 32 }
    }
}

/// The vector registers come first, and then AVX-512's masks k1 to k7.
pub(super) type Register = usize;
pub(super) const FIRST_MASK: Register = 33;
pub(super) const REGISTERS: usize = 40;

#[derive(Clone, Copy)]
pub(super) enum Source {
    Register(Register),
    Memory(Address),
}

/// The general register that points to each region: rcx, rdx, r8 to r14, rbx, rbp and rdi. rax
/// holds the offset of the present vector in its rows, and rsi the end of those offsets. The top
/// of the stack gathers the lanes of a guard, which pass through r15.
const BASES: [usize; REGIONS + 2] = [1, 2, 8, 9, 10, 11, 12, 13, 14, 3, 5, 7];

/// An opcode's map (1 is 0F, 2 is 0F38, 3 is 0F3A) and its byte.
type Opcode = (u8, u8);

pub(super) struct Assembler {
    pub vectors: Vectors,
    pub code: Vec<u8>,
}

/// One bit of a register's number, inverted as the prefixes hold it, and moved to a place.
fn inverted(number: usize, bit: u8, place: u8) -> u8 {
    (!(number >> bit) as u8 & 1) << place
}

impl Assembler {
    pub fn new(vectors: Vectors) -> Self {
        Self { vectors, code: Vec::new() }
    }

    /// Begins a System V function of the regions' addresses and the bytes of each row to work on.
    pub fn begin_function(&mut self) {
        // push rbx, rbp and r12 to r15
        self.code.extend([0x53, 0x55, 0x41, 0x54, 0x41, 0x55, 0x41, 0x56, 0x41, 0x57]);
        self.code.extend([0x6a, 0]); // push 0
        for (index, base) in BASES.into_iter().enumerate() {
            let (high, low) = ((base >> 3) as u8, (base & 7) as u8);
            self.code.extend([0x48 | high << 2, 0x8b, 0x47 | low << 3, 8 * index as u8]); // mov base, [rdi + …]
        }
    }

    pub fn end_function(&mut self, result: usize) {
        self.code.push(0xb8); // mov eax
        self.code.extend((result as u32).to_le_bytes());
        self.code.extend([0x41, 0x5f]); // pop r15, to drop the guard
        self.code.extend([0x41, 0x5f, 0x41, 0x5e, 0x41, 0x5d, 0x41, 0x5c, 0x5d, 0x5b]); // pop
        self.code.extend([0xc5, 0xf8, 0x77, 0xc3]); // vzeroupper; ret
    }

    /// Notes whether any lane is in a mask.
    pub fn guard(&mut self, mask: Register) {
        match self.vectors {
            Vectors::Avx512 => self.vex((1, 0x93), 0, [15, 0], Source::Register(mask % 32)), // kmovw
            Vectors::Avx2 => self.vex((1, 0x50), 0b101, [15, 0], Source::Register(mask)), // vmovmskpd
        }
        self.code.extend([0x44, 0x09, 0x3c, 0x24]); // or [rsp], r15d
    }

    /// Begins code that runs only if a guard has noted a lane, and returns its top.
    pub fn begin_guarded(&mut self) -> usize {
        self.code.extend([0x83, 0x3c, 0x24, 0, 0x0f, 0x84, 0, 0, 0, 0]); // cmp dword [rsp], 0; jz
        self.code.len()
    }

    pub fn end_guarded(&mut self, top: usize) {
        let length = (self.code.len() - top) as u32;
        self.code[top - 4..top].copy_from_slice(&length.to_le_bytes());
    }

    /// Begins a loop over the vectors of the rows, and returns its top.
    pub fn begin_loop(&mut self) -> usize {
        self.code.extend([0x31, 0xc0]); // xor eax, eax
        self.code.len()
    }

    pub fn end_loop(&mut self, top: usize) {
        let step = self.vectors.bytes() as u8;
        self.code.extend([0x48, 0x83, 0xc0, step, 0x48, 0x39, 0xf0, 0x0f, 0x82]); // add rax; cmp rax, rsi; jb
        self.code.extend((top as i32 - (self.code.len() + 4) as i32).to_le_bytes());
    }

    /// The ModRM byte and what follows it. A short displacement counts in units of `scale`.
    fn operands(&mut self, register: usize, source: Source, scale: usize) {
        let register = (register as u8 & 7) << 3;
        match source {
            Source::Register(other) => self.code.push(0xc0 | register | other as u8 & 7),
            Source::Memory(Address { region, offset }) => {
                // A constant is one vector, which serves every lane.
                let index = if region == CONSTANTS { 0x20 } else { 0 };
                let sib = index | BASES[region] as u8 & 7;
                if offset.is_multiple_of(scale) && offset / scale < 128 {
                    self.code.extend([0x44 | register, sib, (offset / scale) as u8]);
                } else {
                    self.code.extend([0x84 | register, sib]);
                    self.code
                        .extend(i32::try_from(offset).expect("a region is small").to_le_bytes());
                }
            }
        }
    }

    fn base(source: Source) -> usize {
        match source {
            Source::Register(register) => register,
            Source::Memory(address) => BASES[address.region],
        }
    }

    /// `tail` holds the bits W, L and pp.
    fn vex(&mut self, (map, byte): Opcode, tail: u8, [out, first]: [usize; 2], source: Source) {
        let extensions = inverted(out, 3, 7) | 0x40 | inverted(Self::base(source), 3, 5);
        self.code.extend([0xc4, extensions | map, tail | (!first as u8 & 15) << 3, byte]);
        self.operands(out, source, 1);
    }

    fn evex(
        &mut self,
        (map, byte): Opcode,
        doubles: bool,
        [out, first, mask]: [usize; 3],
        source: Source,
    ) {
        let base = Self::base(source);
        let extensions =
            inverted(out, 3, 7) | inverted(base, 4, 6) | inverted(base, 3, 5) | inverted(out, 4, 4);
        let second = u8::from(doubles) << 7 | (!first as u8 & 15) << 3 | 0b101;
        self.code.extend([
            0x62,
            extensions | map,
            second,
            0x40 | inverted(first, 4, 3) | mask as u8,
            byte,
        ]);
        self.operands(out, source, 64);
    }

    /// An instruction on whole vectors of doubles. Under VEX only the fused ones set W.
    fn packed(&mut self, opcode: Opcode, out: Register, first: Register, source: Source) {
        match self.vectors {
            Vectors::Avx512 => self.evex(opcode, true, [out % 32, first, 0], source),
            Vectors::Avx2 => {
                let fused = opcode.0 == 2 && opcode.1 >= 0xa8;
                self.vex(opcode, u8::from(fused) << 7 | 0b101, [out, first], source);
            }
        }
    }

    pub fn load(&mut self, out: Register, source: Source) {
        if out >= FIRST_MASK {
            self.vex((1, 0x90), 0, [out % 32, 0], source); // kmovw
        } else {
            self.packed((1, 0x10), out, 0, source); // vmovupd
        }
    }

    pub fn store(&mut self, address: Address, register: Register) {
        if register >= FIRST_MASK {
            self.vex((1, 0x91), 0, [register % 32, 0], Source::Memory(address));
        } else {
            self.packed((1, 0x11), register, 0, Source::Memory(address));
        }
    }

    pub fn binary(&mut self, op: Binary, out: Register, first: Register, second: Source) {
        let opcode = match op {
            Binary::Add => (1, 0x58),
            Binary::Sub => (1, 0x5c),
            Binary::Mul => (1, 0x59),
            Binary::Div => (1, 0x5e),
            Binary::Min => (1, 0x5d),
            Binary::Max => (1, 0x5f),
            Binary::And => (1, 0x54),
            Binary::Xor => (1, 0x57),
            Binary::Less | Binary::Greater | Binary::Ordered => (1, 0xc2),
            Binary::GreaterInBits => (2, 0x37),
        };
        self.packed(opcode, out, first, second);
        // The predicates, which are all false for NaN.
        match op {
            Binary::Less => self.code.push(0x11),
            Binary::Greater => self.code.push(0x1e),
            Binary::Ordered => self.code.push(0x07),
            _ => {}
        }
    }

    pub fn sqrt(&mut self, out: Register, source: Source) {
        self.packed((1, 0x51), out, 0, source);
    }

    /// vpslld or vpsrld by 20, whose result is named where other instructions name their first operand.
    pub fn shift(&mut self, shift: Shift, out: Register, source: Register) {
        let (way, source) =
            (if shift == Shift::IntoExponent { 6 } else { 2 }, Source::Register(source));
        match self.vectors {
            Vectors::Avx512 => self.evex((1, 0x72), false, [way, out, 0], source),
            Vectors::Avx2 => self.vex((1, 0x72), 0b101, [way, out], source),
        }
        self.code.push(20);
    }

    /// `out` becomes ±(first × second) ± out, or if it is a factor ±(first × out) ± second.
    pub fn fma(
        &mut self,
        [product, addend]: [bool; 2],
        (out, is_factor): (Register, bool),
        first: Register,
        second: Source,
    ) {
        let form = if is_factor { 0xa8 } else { 0xb8 };
        self.packed((2, form + 4 * u8::from(product) + 2 * u8::from(addend)), out, first, second);
    }

    /// AVX2's quicker choice between a value and zero: it keeps the lanes `within` a mask, or the others.
    pub fn keep(&mut self, out: Register, (mask, within): (Register, bool), value: Source) {
        self.packed((1, if within { 0x54 } else { 0x55 }), out, mask, value); // vandpd, vandnpd
    }

    pub fn select(&mut self, out: Register, mask: Register, yes: Source, no: Register) {
        match self.vectors {
            Vectors::Avx512 => self.evex((2, 0x65), true, [out, no, mask % 32], yes), // vblendmpd
            Vectors::Avx2 => {
                self.vex((3, 0x4b), 0b101, [out, no], yes); // vblendvpd
                self.code.push((mask as u8) << 4);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Vectors::{Avx2, Avx512};
    use super::*;

    fn check(vectors: Vectors, expected: &str, write: impl Fn(&mut Assembler)) {
        let mut assembler = Assembler::new(vectors);
        write(&mut assembler);
        let found: String = assembler.code.iter().map(|byte| format!("{byte:02x}")).collect();
        assert_eq!(found, expected);
    }

    /// Not every machine that tests this can run both kinds.
    #[test]
    fn the_bytes_are_those_of_gnu_as() {
        let row = |region| Source::Memory(Address { region, offset: 256 });
        // vmovmskpd r15d, ymm9; or [rsp], r15d
        check(Avx2, "c4417d50f944093c24", |own| own.guard(9));
        // kmovw r15d, k6; or [rsp], r15d
        check(Avx512, "c4617893fe44093c24", |own| own.guard(FIRST_MASK + 5));
        // vpsrld ymm3, ymm12, 20
        check(Avx2, "c4c16572d414", |own| own.shift(Shift::OutOfExponent, 3, 12));
        // vpsrld zmm19, zmm28, 20
        check(Avx512, "6291654072d414", |own| own.shift(Shift::OutOfExponent, 19, 28));
        // vfnmadd213pd ymm9, ymm2, [r12 + rax + 256]
        check(Avx2, "c442edac8c0400010000", |own| own.fma([true, false], (9, true), 2, row(6)));
        // vfmsub213pd zmm25, zmm18, [r13 + rax + 256]
        check(Avx512, "6242ed40aa4c0504", |own| own.fma([false, true], (25, true), 18, row(7)));
        // vcmpgt_oqpd ymm1, ymm14, [r14 + rax + 256]
        check(Avx2, "c4c10dc28c06000100001e", |own| own.binary(Binary::Greater, 1, 14, row(8)));
        // vcmpgt_oqpd k1, zmm30, [r14 + rax + 256]
        check(Avx512, "62d18d40c24c06041e", |own| {
            own.binary(Binary::Greater, FIRST_MASK, 30, row(8))
        });
        // vcmpordpd ymm1, ymm8, ymm8
        check(Avx2, "c4c13dc2c807", |own| own.binary(Binary::Ordered, 1, 8, Source::Register(8)));
        // vcmpordpd k7, zmm24, zmm24
        check(Avx512, "6291bd40c2f807", |own| {
            own.binary(Binary::Ordered, FIRST_MASK + 6, 24, Source::Register(24))
        });
        // vandnpd ymm4, ymm11, [r12 + rax + 256]
        check(Avx2, "c4c12555a40400010000", |own| own.keep(4, (11, false), row(6)));
        // vmovupd [r12 + rax + 256], zmm17
        check(Avx512, "62c1fd48114c0404", |own| own.store(Address { region: 6, offset: 256 }, 17));
    }
}
