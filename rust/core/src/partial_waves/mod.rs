//! The Schrödinger equation of an atom in a field along z, in partial waves on a radial mesh.
//!
//! A step is Strang's splitting: half of the field's term, all of the atom's, and the other half.
//! The atom's term acts on each wave alone (`radial`), and the field's on each radius alone
//! (`dipole`), so any division of either among threads gives the same bits.

mod angles;
mod dipole;
mod radial;

use std::sync::Mutex;

use num_complex::Complex64;

pub use angles::on_angles;
pub use radial::BANDS;

use crate::error::{Result, require};
use crate::isa::Isa;
use crate::lanes::Lanes;
use crate::team::{Team, lock};

/// The partial waves that are stepped together, one in each lane.
const BLOCK: usize = 8;
/// With fewer values of ψ for each, threads cost more in waking than they save.
const VALUES_PER_THREAD: usize = 8192;
/// The largest phase that the field may add in a step, which bounds the work of one.
const MAX_PHASE: f64 = 1e3;

/// One complex number for each wave of a block.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Cell {
    re: [f64; BLOCK],
    im: [f64; BLOCK],
}

impl Cell {
    fn set(&mut self, lane: usize, value: Complex64) {
        (self.re[lane], self.im[lane]) = (value.re, value.im);
    }

    #[inline(always)]
    fn load<V: Lanes>(&self, zero: V, lane: usize) -> [V; 2] {
        [zero.load(&self.re[lane..]), zero.load(&self.im[lane..])]
    }

    #[inline(always)]
    fn store<V: Lanes>(&mut self, lane: usize, [re, im]: [V; 2]) {
        re.store(&mut self.re[lane..]);
        im.store(&mut self.im[lane..]);
    }
}

/// The equation i S ψ′ = H ψ for each wave, with the term F(t) r cos θ between them.
pub struct Equation<'a> {
    /// The radii of the mesh.
    pub radii: &'a [f64],
    /// The element of cos θ between each wave and the next.
    pub couplings: &'a [f64],
    /// The rows of H, by wave and then by point, each centred on the diagonal.
    pub hamiltonian: &'a [[Complex64; BANDS]],
    /// The rows of S, likewise.
    pub overlap: &'a [[f64; BANDS]],
    /// The time step.
    pub dt: f64,
}

/// The factorised steps of one [`Equation`]. It holds no ψ.
pub struct Propagator {
    radii: Vec<f64>,
    waves: usize,
    /// The couplings, with a zero before them and zeros after them up to a whole block.
    couplings: Vec<f64>,
    blocks: Vec<radial::Factors>,
    dt: f64,
}

impl Propagator {
    /// Checks the equation, and factorises its steps.
    pub fn new(equation: &Equation) -> Result<Self> {
        let Equation { radii, couplings, hamiltonian, overlap, dt } = *equation;
        let (points, waves) = (radii.len(), couplings.len() + 1);
        require(points >= BANDS, "the radial mesh has too few points")?;
        let whole = hamiltonian.len() == points * waves && overlap.len() == points * waves;
        require(whole, "the matrices need a row for each point of each partial wave")?;
        require(dt > 0.0 && dt.is_finite(), "the time step must be positive")?;
        require(radii.iter().all(|r| *r > 0.0 && r.is_finite()), "radii must be positive")?;
        require(couplings.iter().all(|c| c.abs() <= 1.0), "no element of cos θ exceeds 1")?;
        let blocks = hamiltonian.chunks(BLOCK * points).zip(overlap.chunks(BLOCK * points));
        let blocks: Vec<_> =
            blocks.map(|(h, s)| radial::Factors::new(h, s, points, dt)).collect::<Result<_>>()?;
        let mut padded = vec![0.0; blocks.len() * BLOCK + 1];
        padded[1..waves].copy_from_slice(couplings);
        Ok(Self { radii: radii.to_vec(), waves, couplings: padded, blocks, dt })
    }
}

/// A ψ on its way, with the threads that carry it.
pub struct Evolution {
    /// By block, and then by point.
    cells: Vec<Cell>,
    team: Team,
    threads: usize,
    isa: Isa,
}

impl Evolution {
    /// Starts from ψ, given by wave and then by point.
    pub fn new(of: &Propagator, psi: &[Complex64], isa: Isa, threads: usize) -> Result<Self> {
        let points = of.radii.len();
        require(psi.len() == of.waves * points, "ψ needs a value at each point of each wave")?;
        let mut cells = vec![Cell::default(); of.blocks.len() * points];
        for (index, value) in psi.iter().enumerate() {
            let (wave, point) = (index / points, index % points);
            cells[wave / BLOCK * points + point].set(wave % BLOCK, *value);
        }
        let threads = threads.min(psi.len() / VALUES_PER_THREAD).min(of.blocks.len()).max(1);
        Ok(Self { cells, team: Team::new(threads)?, threads, isa })
    }

    /// ψ, by wave and then by point.
    pub fn psi(&self, of: &Propagator) -> Vec<Complex64> {
        let (points, mut psi) = (of.radii.len(), Vec::with_capacity(self.cells.len() * BLOCK));
        for wave in 0..of.waves {
            let (cells, lane) = (&self.cells[wave / BLOCK * points..][..points], wave % BLOCK);
            psi.extend(cells.iter().map(|cell| Complex64::new(cell.re[lane], cell.im[lane])));
        }
        psi
    }

    /// Takes a step from each of the times at which the field is given to the next.
    pub fn advance(&mut self, of: &Propagator, fields: &[f64]) -> Result<()> {
        let points = of.radii.len();
        require(self.cells.len() == of.blocks.len() * points, "ψ is of another equation")?;
        let reach = of.dt * of.radii.iter().fold(0.0, |a: f64, b| a.max(*b));
        let resolved = fields.iter().all(|field| field.abs() * reach <= MAX_PHASE);
        require(resolved, "the field is not finite, or too strong for the step: use a smaller dt")?;
        for (index, field) in fields.iter().enumerate() {
            if index > 0 {
                self.step_radially(of);
            }
            // The halves on either side of an inner time are taken as one.
            let halves = usize::from(index > 0) + usize::from(index + 1 < fields.len());
            self.kick(of, field * of.dt * 0.5 * halves as f64);
        }
        Ok(())
    }

    fn step_radially(&mut self, of: &Propagator) {
        let (points, isa) = (of.radii.len(), self.isa);
        let queue = Mutex::new(self.cells.chunks_mut(points).zip(&of.blocks));
        self.team.each(|| {
            let mut scratch = Vec::new();
            while let Some((psi, factors)) = next(&queue) {
                isa.run_narrow::<f64>(radial::Step { factors, psi, scratch: &mut scratch });
            }
        });
    }

    fn kick(&mut self, of: &Propagator, impulse: f64) {
        if impulse == 0.0 {
            return;
        }
        // Outer radii need more terms, so there are several shells for each thread.
        let (points, isa) = (of.radii.len(), self.isa);
        let thickness = points.div_ceil(4 * self.threads - 3).next_multiple_of(dipole::RADII);
        let mut shells: Vec<_> = of.radii.chunks(thickness).map(|r| (r, Vec::new())).collect();
        for block in self.cells.chunks_mut(points) {
            for ((_, parts), part) in shells.iter_mut().zip(block.chunks_mut(thickness)) {
                parts.push(part);
            }
        }
        let queue = Mutex::new(shells.into_iter().rev());
        self.team.each(|| {
            while let Some((radii, psi)) = next(&queue) {
                let couplings = &of.couplings;
                isa.run_narrow::<f64>(dipole::Kick { couplings, radii, impulse, psi });
            }
        });
    }
}

/// Takes a piece of work, and holds the lock no longer than that.
fn next<I: Iterator>(queue: &Mutex<I>) -> Option<I::Item> {
    lock(queue).next()
}
