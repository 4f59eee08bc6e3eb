//! A tracing compiler from code that is generic over [`crate::lanes::Lanes`] to x86 machine code.
//!
//! The code runs once on symbols, which record each operation. The recording holds the very
//! operations that the vectors would do, so it gives the same bits, but its values stay in registers
//! and nothing is left to dispatch. Where it cannot be used, the generic code runs as it is.

mod allocate;
mod loops;
mod record;
mod symbol;
mod x86;

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use memmap2::{Mmap, MmapMut};
pub(crate) use record::Recording;
use x86::{Assembler, Vectors};

use crate::isa::Isa;
use crate::lanes::{MAX_WIDTH, Row};

/// The slices of rows that compiled code may use: first those it changes, then those it only reads.
pub(crate) const WRITABLE: usize = 8;
pub(crate) const REGIONS: usize = WRITABLE + 2;
/// Two more hold values that do not fit in registers, and the constants.
const SPILLS: usize = REGIONS;
const CONSTANTS: usize = REGIONS + 1;

pub(crate) struct Memory<'a> {
    pub writable: [&'a mut [Row]; WRITABLE],
    pub readable: [&'a [Row]; REGIONS - WRITABLE],
}

impl Memory<'_> {
    fn regions(&self) -> [&[Row]; REGIONS] {
        std::array::from_fn(|index| match self.writable.get(index) {
            Some(rows) => &**rows,
            None => self.readable[index - WRITABLE],
        })
    }
}

/// Whether steps are compiled for an instruction set.
pub fn compiles(isa: Isa) -> bool {
    Vectors::of(isa).is_some()
}

/// Code that is compiled once it has proved to be hot, and then serves every thread and call.
pub(crate) struct WhenHot<T> {
    calls: AtomicUsize,
    /// For each kind of [`Vectors`].
    code: [OnceLock<Option<T>>; 2],
}

impl<T> Default for WhenHot<T> {
    fn default() -> Self {
        Self { calls: AtomicUsize::new(0), code: Default::default() }
    }
}

impl<T> std::fmt::Debug for WhenHot<T> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("WhenHot")
    }
}

impl<T> WhenHot<T> {
    /// Compiling costs about as much as so many interpreted calls, which therefore come first.
    const INTERPRETED_CALLS: usize = 200;

    pub fn get(&self, isa: Isa, compile: impl FnOnce() -> Option<T>) -> Option<&T> {
        let code = &self.code[Vectors::of(isa)? as usize];
        let early = || self.calls.fetch_add(1, Ordering::Relaxed) < Self::INTERPRETED_CALLS;
        if code.get().is_none() && early() { None } else { code.get_or_init(compile).as_ref() }
    }
}

/// A recording as machine code, with an entry at its start and after each pause.
pub(crate) struct Compiled {
    code: Mmap,
    entries: Vec<usize>,
    vectors: Vectors,
    lengths: [usize; REGIONS],
    spills: usize,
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
            spills: allocated.spills,
            constants: allocated.constants,
        })
    }

    /// Runs on at least the first `lanes` lanes, from the start of a stretch. Returns the number of
    /// the pause at which it stopped, or at the end that of all pauses. `spills` must be kept until then.
    #[allow(unsafe_code)]
    #[inline]
    pub fn run(
        &self,
        stretch: usize,
        memory: Memory,
        spills: &mut Vec<Row>,
        lanes: usize,
    ) -> usize {
        assert!(memory.regions().iter().zip(self.lengths).all(|(rows, len)| rows.len() == len));
        if spills.len() < self.spills {
            spills.resize(self.spills, Row([0.0; MAX_WIDTH]));
        }
        let mut bases = [std::ptr::null::<Row>(); REGIONS + 2];
        for (base, rows) in bases.iter_mut().zip(memory.writable) {
            *base = rows.as_mut_ptr();
        }
        for (base, rows) in bases[WRITABLE..].iter_mut().zip(memory.readable) {
            *base = rows.as_ptr();
        }
        (bases[SPILLS], bases[CONSTANTS]) = (spills.as_mut_ptr(), self.constants.as_ptr());
        let bytes = (8 * lanes.clamp(1, MAX_WIDTH)).next_multiple_of(self.vectors.bytes());
        let entry = self.code[self.entries[stretch]..].as_ptr();
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `entry` begins a function that `Assembler` wrote for this calling convention, in
        // instructions that the `Isa` proves this processor to have. It touches only the first
        // `bytes` of rows, which is at most a row. The recording checked each of those to lie in its
        // region, and to be writable if it is written. The regions have the lengths that they had
        // then, are borrowed for the call, and hold only numbers, for which any bits are valid.
        unsafe {
            type Function = extern "sysv64" fn(*const *const Row, usize) -> usize;
            std::mem::transmute::<*const u8, Function>(entry)(bases.as_ptr(), bytes)
        }
        #[cfg(not(target_arch = "x86_64"))]
        unreachable!("nothing is compiled here: {entry:?} {bases:?} {bytes}")
    }
}
