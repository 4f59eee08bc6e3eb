//! The VEX and EVEX encodings of the few instructions that a recording needs.
//!
//! They are written out here because dynasm-rs has no EVEX, and so no AVX-512.

use super::record::{Address, Binary};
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

/// The general register that points to each region: rcx, rdx, r8 to r11, rbx, rbp and rdi. rax
/// holds the offset of the present vector in its rows, and rsi the end of those offsets.
const BASES: [usize; REGIONS + 2] = [1, 2, 8, 9, 10, 11, 3, 5, 7];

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
        self.code.extend([0x53, 0x55]); // push rbx; push rbp
        for (index, base) in BASES.into_iter().enumerate() {
            let (high, low) = ((base >> 3) as u8, (base & 7) as u8);
            self.code.extend([0x48 | high << 2, 0x8b, 0x47 | low << 3, 8 * index as u8]); // mov base, [rdi + …]
        }
    }

    pub fn end_function(&mut self) {
        self.code.extend([0xc5, 0xf8, 0x77, 0x5d, 0x5b, 0xc3]); // vzeroupper; pop rbp; pop rbx; ret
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
                let fused = opcode.0 == 2 && opcode.1 >= 0xb8;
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
            Binary::Less => (1, 0xc2),
            Binary::GreaterInBits => (2, 0x37),
        };
        self.packed(opcode, out, first, second);
        if op == Binary::Less {
            self.code.push(0x11); // less, and false for NaN
        }
    }

    pub fn sqrt(&mut self, out: Register, source: Source) {
        self.packed((1, 0x51), out, 0, source);
    }

    /// vpslld by 20, whose result is named where other instructions name their first operand.
    pub fn shift_into_exponent(&mut self, out: Register, source: Register) {
        match self.vectors {
            Vectors::Avx512 => self.evex((1, 0x72), false, [6, out, 0], Source::Register(source)),
            Vectors::Avx2 => self.vex((1, 0x72), 0b101, [6, out], Source::Register(source)),
        }
        self.code.push(20);
    }

    /// `sum` becomes ±(first × second) ± sum.
    pub fn fma(
        &mut self,
        [product, addend]: [bool; 2],
        sum: Register,
        first: Register,
        second: Source,
    ) {
        self.packed((2, 0xb8 + 4 * u8::from(product) + 2 * u8::from(addend)), sum, first, second);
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
