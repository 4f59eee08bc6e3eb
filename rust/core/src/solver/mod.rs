//! The split-operator method for the Schrödinger equation on a uniform grid (Strang splitting).
//!
//! A step is half the potential's factor, a list of [`Sweep`]s along the axes, and the other half.
//! The halves are applied within the first sweep, while each line is in the cache. Every line is
//! worked alone, so ψ has the same bits on any number of threads and however steps are grouped.
//! The commonest problems can also be stepped in [`single`] precision, where the grouping counts.

mod bundle;
mod factor;
mod matrix;
mod potential;
mod product;
mod single;
mod sweep;

use std::sync::Mutex;

use num_complex::Complex64;

pub use potential::{Block, Driven, Potential, Stencil};
pub use sweep::Sweep;

use crate::error::{Result, require};
use crate::isa::Isa;
use crate::team::{Team, lock};
use crate::watch::Watch;
use factor::Factor;
use single::SingleSteps;
use sweep::{Transform, Workspace};

const MAX_COMPONENTS: usize = 16;
/// The points that repay waking one more thread for each sweep.
const POINTS_PER_THREAD: usize = 1 << 14;
/// The jobs of a sweep for each thread, so that one which starts late holds up nobody.
const JOBS_PER_THREAD: usize = 8;
/// The strided lines that are copied out together: two cache lines of each row.
const TILE_LINES: usize = 8;
/// The values of ψ times steps between two looks at the watch.
const UNWATCHED_WORK: usize = 1 << 18;

/// The propagator of one time step. ψ has the shape (component, axes...), in C order.
pub struct SplitOperator {
    shape: Vec<usize>,
    dt: f64,
    transforms: Vec<Transform>,
    potential: Potential,
    factors: Vec<Factor>,
    single: Option<SingleSteps>,
}

/// The same part of each component of ψ.
type Pieces<'a> = [&'a mut [Complex64]; MAX_COMPONENTS];

/// The threads of one call, and their scratch memory.
struct Workers {
    isa: Isa,
    threads: usize,
    team: Team,
    spare: Mutex<Vec<Workspace>>,
}

impl Workers {
    fn new(isa: Isa, threads: usize) -> Result<Self> {
        Ok(Self { isa, threads, team: Team::new(threads)?, spare: Mutex::default() })
    }

    fn share<J>(
        &self,
        jobs: impl Iterator<Item = J> + Send,
        work: impl Fn(J, &mut Workspace) + Sync,
    ) {
        let jobs = Mutex::new(jobs);
        let next = || lock(&jobs).next();
        self.team.each(|| {
            let mut workspace = lock(&self.spare).pop().unwrap_or_default();
            while let Some(job) = next() {
                work(job, &mut workspace);
            }
            lock(&self.spare).push(workspace);
        });
    }

    /// The items in each job.
    fn job_size(&self, items: usize) -> usize {
        if self.threads == 1 { items } else { items.div_ceil(self.threads * JOBS_PER_THREAD) }
    }
}

/// What a pass over the contiguous lines does to each, in this order.
#[derive(Clone, Copy)]
struct RowPass<'a> {
    /// Apply the half of the potential that ends the step before.
    finish: bool,
    /// Apply the half that begins the step whose middle is at this time.
    begin: Option<f64>,
    transform: Option<&'a Transform>,
}

impl SplitOperator {
    /// The first sweep must be along the last axis.
    pub fn new(
        isa: Isa,
        shape: Vec<usize>,
        dt: f64,
        sweeps: Vec<Sweep>,
        mut potential: Potential,
    ) -> Result<Self> {
        let points = shape.iter().try_fold(MAX_COMPONENTS, |count, n| count.checked_mul(*n));
        let has_points = !shape.is_empty() && points.is_some_and(|count| count > 0);
        require(has_points, "the grid needs an axis, and points on each")?;
        require(dt.is_finite() && dt > 0.0, "the time step must be positive")?;
        let begins = sweeps.first().is_some_and(|sweep| sweep.axis == shape.len() - 1);
        require(begins, "the first sweep must be along the last axis")?;
        let transforms =
            sweeps.into_iter().map(|sweep| Transform::new(sweep, &shape)).collect::<Result<_>>()?;
        let factors = potential.factors(isa, &shape, dt)?;
        Ok(Self { shape, dt, transforms, potential, factors, single: None })
    }

    /// Returns it with steps in single precision, which are over twice as fast.
    pub fn in_single_precision(mut self, isa: Isa) -> Result<Self> {
        let Self { shape, transforms, potential, factors, dt, .. } = &mut self;
        let diagonal = potential.blocks.iter().all(|block| block.terms.len() == 1);
        require(diagonal && potential.driven.is_none(), "single precision needs a plain V")?;
        let axes: Vec<_> = transforms.iter().rev().collect();
        let ordered = axes.iter().map(|own| own.axis).eq(0..shape.len());
        require(ordered && axes.len() > 1, "single precision needs one sweep of each of two axes")?;
        let points: usize = shape.iter().product();
        let mut half = vec![Complex64::ONE; potential.components() * points];
        let pass = RowPass { finish: true, begin: None, transform: None };
        pass.run(&Workers::new(isa, 1)?, &mut half, shape, (potential, factors), *dt);
        (self.single, self.factors) = (SingleSteps::new(&axes, &half), Vec::new());
        require(self.single.is_some(), "single precision needs no gauge and no prime above 7")?;
        Ok(self)
    }

    /// Takes the steps `first..first + steps`, of which step k begins at the time k dt.
    ///
    /// Returns `None` if `give_up` asked for it, and ψ is then of no use.
    pub fn advance(
        &mut self,
        isa: Isa,
        psi: &mut [Complex64],
        (first, steps): (u64, u64),
        threads: usize,
        give_up: &(dyn Fn() -> bool + Sync),
    ) -> Result<Option<()>> {
        let points: usize = self.shape.iter().product();
        require(psi.len() == self.potential.components() * points, "ψ does not fit the grid")?;
        let lines = points / self.shape[self.shape.len() - 1];
        let threads = threads.min(psi.len() / POINTS_PER_THREAD).min(lines).max(1);
        let workers = Workers::new(isa, threads)?;
        let (watch, unwatched) =
            (Watch::new(give_up, 1), UNWATCHED_WORK.div_ceil(psi.len()) as u64);
        let stop = |step: u64| (step + 1).is_multiple_of(unwatched) && watch.poll();
        let Self { shape, transforms, potential, factors, dt, single } = self;
        if let Some(single) = single {
            return Ok(single.advance(&workers, psi, steps, stop));
        }
        let mut rows = |psi: &mut [Complex64], pass: RowPass| {
            pass.run(&workers, psi, shape, (potential, factors), *dt);
        };
        for step in 0..steps {
            if stop(step) {
                return Ok(None);
            }
            let begin = Some((first as f64 + step as f64 + 0.5) * *dt);
            rows(psi, RowPass { finish: step > 0, begin, transform: transforms.first() });
            for transform in &transforms[1..] {
                if transform.stride == 1 {
                    rows(psi, RowPass { finish: false, begin: None, transform: Some(transform) });
                } else {
                    sweep_columns(&workers, psi, transform);
                }
            }
        }
        rows(psi, RowPass { finish: steps > 0, begin: None, transform: None });
        Ok(Some(()))
    }
}

impl RowPass<'_> {
    fn run(
        self,
        workers: &Workers,
        psi: &mut [Complex64],
        shape: &[usize],
        (potential, factors): (&Potential, &mut [Factor]),
        dt: f64,
    ) {
        let (points, length) = (shape.iter().product::<usize>(), shape[shape.len() - 1]);
        let (isa, lines) = (workers.isa, workers.job_size(points / length));
        let (components, blocks) = (psi.len() / points, &potential.blocks);
        let mut parts = psi.chunks_mut(points);
        let mut rest: Pieces = std::array::from_fn(|_| parts.next().unwrap_or_default());
        let jobs = factors.chunks_mut(lines * blocks.len()).enumerate().map(|(job, factors)| {
            let mut piece = Pieces::default();
            split_off(&mut rest, lines * length, &mut piece[..components]);
            (job, factors, piece)
        });
        workers.share(jobs, |(job, factors, mut piece), workspace| {
            let psi = &mut Pieces::default()[..components];
            for (line, halves) in (job * lines..).zip(factors.chunks_mut(blocks.len())) {
                split_off(&mut piece, length, psi);
                let mut owed = usize::from(self.finish);
                if let Some(time) = self.begin {
                    if potential.driven.is_some() {
                        kick(isa, psi, blocks, halves, owed);
                        potential.refresh(isa, line, (time, dt), halves, workspace);
                        owed = 0;
                    }
                    owed += 1;
                }
                kick(isa, psi, blocks, halves, owed);
                if let Some(transform) = self.transform {
                    for values in psi.iter_mut() {
                        transform.apply(isa, line, values, &mut workspace.scratch);
                    }
                }
            }
        });
    }
}

/// Takes up to so many values off the front of each component.
#[inline(always)]
fn split_off<'a>(rest: &mut Pieces<'a>, count: usize, fronts: &mut [&'a mut [Complex64]]) {
    for (front, rest) in fronts.iter_mut().zip(rest) {
        let count = count.min(rest.len());
        (*front, *rest) = std::mem::take(rest).split_at_mut(count);
    }
}

/// Applies the potential's factors to a line of each component, up to two `times`.
#[inline(always)]
fn kick(isa: Isa, psi: &mut [&mut [Complex64]], blocks: &[Block], halves: &[Factor], times: usize) {
    for (block, half) in blocks.iter().zip(halves) {
        for group in &block.groups {
            half.apply(isa, psi, group, times);
        }
    }
}

/// Cuts strided lines into bands, each of which is its first line and its piece of every row.
///
/// A job owns those pieces, so no two threads can write to the same place.
fn bands<T: Send>(
    values: &mut [T],
    length: usize,
    stride: usize,
    band: usize,
) -> impl Iterator<Item = (usize, Vec<&mut [T]>)> + Send {
    values.chunks_mut(length * stride).enumerate().flat_map(move |(slab, values)| {
        let mut rows: Vec<_> = values.chunks_mut(stride).map(|row| row.chunks_mut(band)).collect();
        (0..stride).step_by(band).map(move |column| {
            (slab * stride + column, rows.iter_mut().filter_map(Iterator::next).collect())
        })
    })
}

/// Sweeps along an axis whose lines are strided, by copying a few at a time to contiguous memory.
fn sweep_columns(workers: &Workers, psi: &mut [Complex64], transform: &Transform) {
    let (length, stride) = (transform.length, transform.stride);
    let band = workers.job_size(psi.len() / length).next_multiple_of(TILE_LINES);
    workers.share(bands(psi, length, stride, band), |(first_line, mut rows), workspace| {
        // The padding keeps the lines of a tile off each other's sets in the cache.
        let (pitch, width) = (length + 4, rows[0].len());
        let tile = sweep::aligned(&mut workspace.tile, TILE_LINES * pitch);
        for start in (0..width).step_by(TILE_LINES) {
            let end = width.min(start + TILE_LINES);
            for (place, row) in rows.iter().enumerate() {
                for (column, value) in row[start..end].iter().enumerate() {
                    tile[column * pitch + place] = *value;
                }
            }
            for (column, line) in (start..end).zip(tile.chunks_mut(pitch)) {
                let values = &mut line[..length];
                transform.apply(workers.isa, first_line + column, values, &mut workspace.scratch);
            }
            for (place, row) in rows.iter_mut().enumerate() {
                for (column, value) in row[start..end].iter_mut().enumerate() {
                    *value = tile[column * pitch + place];
                }
            }
        }
    });
}
