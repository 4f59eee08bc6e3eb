//! A tracing compiler from code that is generic over [`crate::lanes::Lanes`] to x86 machine code.
//!
//! The code runs once on symbols, which record each operation. The recording holds the very
//! operations that the vectors would do, so it gives the same bits, but its values stay in registers
//! and nothing is left to dispatch. Where it cannot be used, the generic code runs as it is.

mod allocate;
mod record;
mod x86;

use memmap2::{Mmap, MmapMut};
pub(crate) use record::Recording;
use x86::{Assembler, Vectors};

use crate::isa::Isa;
use crate::lanes::{MAX_WIDTH, Row};

/// The slices of rows that compiled code may use: first those it changes, then those it only reads.
pub(crate) const WRITABLE: usize = 5;
pub(crate) const REGIONS: usize = WRITABLE + 2;
/// Two more hold values that do not fit in registers, and the constants.
const SPILLS: usize = REGIONS;
const CONSTANTS: usize = REGIONS + 1;

pub(crate) struct Memory<'a> {
    pub writable: [&'a mut [Row]; WRITABLE],
    pub readable: [&'a [Row]; REGIONS - WRITABLE],
}

impl Memory<'_> {
    fn regions(&self) -> impl Iterator<Item = &[Row]> {
        self.writable.iter().map(|rows| &**rows).chain(self.readable)
    }
}

/// Whether steps are compiled for an instruction set.
pub fn compiles(isa: Isa) -> bool {
    Vectors::of(isa).is_some()
}

/// A recording as machine code, with a function for each stretch between its pauses.
pub(crate) struct Compiled {
    code: Mmap,
    entries: Vec<usize>,
    vectors: Vectors,
    lengths: Vec<usize>,
    spills: Vec<Row>,
    constants: Vec<Row>,
}

impl Compiled {
    /// `None` also if the system gives no executable memory.
    pub fn new(isa: Isa, recording: Recording) -> Option<Self> {
        let (vectors, lengths) = (Vectors::of(isa)?, recording.lengths());
        let mut assembler = Assembler::new(vectors);
        let allocated = allocate::emit(&recording.finish(), &mut assembler);
        let mut code = MmapMut::map_anon(assembler.code.len()).ok()?;
        code.copy_from_slice(&assembler.code);
        Some(Self {
            code: code.make_exec().ok()?,
            entries: allocated.entries,
            vectors,
            lengths,
            spills: vec![Row([0.0; MAX_WIDTH]); allocated.spills],
            constants: allocated.constants,
        })
    }

    /// Runs one stretch on at least the first `lanes` lanes.
    #[allow(unsafe_code)]
    pub fn run(&mut self, stretch: usize, memory: Memory, lanes: usize) {
        assert!(memory.regions().map(<[Row]>::len).eq(self.lengths.iter().copied()));
        let mut bases = [std::ptr::null::<Row>(); REGIONS + 2];
        for (base, rows) in bases.iter_mut().zip(memory.writable) {
            *base = rows.as_mut_ptr();
        }
        for (base, rows) in bases[WRITABLE..].iter_mut().zip(memory.readable) {
            *base = rows.as_ptr();
        }
        (bases[SPILLS], bases[CONSTANTS]) = (self.spills.as_mut_ptr(), self.constants.as_ptr());
        let bytes = (8 * lanes.clamp(1, MAX_WIDTH)).next_multiple_of(self.vectors.bytes());
        let entry = self.code[self.entries[stretch]..].as_ptr();
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `entry` begins a function that `Assembler` wrote for this calling convention, in
        // instructions that the `Isa` proves this processor to have. It touches only the first
        // `bytes` of rows, which is at most a row. The recording checked each of those to lie in its
        // region, and to be writable if it is written. The regions have the lengths that they had
        // then, are borrowed for the call, and hold only numbers, for which any bits are valid.
        unsafe {
            type Function = extern "sysv64" fn(*const *const Row, usize);
            std::mem::transmute::<*const u8, Function>(entry)(bases.as_ptr(), bytes);
        }
        #[cfg(not(target_arch = "x86_64"))]
        unreachable!("nothing is compiled here: {entry:?} {bases:?} {bytes}");
    }
}
