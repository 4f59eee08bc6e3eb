//! Steps in single precision, for a static and diagonal potential in two or more dimensions.
//!
//! With no vector potential the sweeps commute, so they go up the axes and down again by turns. The
//! last sweep of a step, the potential and the first sweep of the next then share one pass.

use num_complex::Complex64;

use super::Workers;
use super::bundle::{Bundle, Change, LANES};
use super::sweep::{Transform, Workspace};
use crate::isa::Task;
use crate::lanes::Lanes;

pub(super) struct SingleSteps {
    grid: Packing,
    /// For each axis.
    changes: Vec<Change>,
    /// The potential's factor for half a step, packed, and with the signs of Makhoul's method.
    half: Vec<Bundle>,
    /// That for a whole step less one, line after line along the first axis and along the last.
    whole: [Vec<Bundle>; 2],
    psi: Vec<Bundle>,
}

/// How ψ is held between the steps of one call: as rows of bundles along the last axis. Between
/// walls the points are in the order of Makhoul's method, on which no other factor depends.
struct Packing {
    shape: Vec<usize>,
    /// The bundles of a row. The number is odd, so that a column uses all sets of the cache.
    pitch: usize,
    /// The packed place of each row and of each column, and the row in each place.
    rows: Vec<usize>,
    columns: Vec<usize>,
    sources: Vec<usize>,
}

/// The place and the sign of each point of some axes, in C order.
fn order<'a>(axes: impl Iterator<Item = &'a Transform>, slabs: usize) -> Vec<(usize, f64)> {
    axes.fold((0..slabs).map(|slab| (slab, 1.0)).collect(), |outer, axis| {
        let n = axis.length;
        let own = |i: usize| match (axis.has_walls(), i % 2) {
            (false, _) => (i, 1.0),
            (true, 0) => (i / 2, 1.0),
            (true, _) => (n - 1 - i / 2, -1.0),
        };
        let inner = |(place, sign)| (0..n).map(own).map(move |(i, by)| (place * n + i, sign * by));
        outer.into_iter().flat_map(inner).collect()
    })
}

impl Packing {
    /// Packs the row that belongs in a place.
    #[inline(always)]
    fn pack(&self, values: &[Complex64], place: usize, row: &mut [Bundle]) {
        // Adding and taking away a small number flushes what would become slow subnormal numbers.
        let (n, rounded) = (self.columns.len(), |x: f64| x as f32 + 1e-20 - 1e-20);
        for (value, column) in values[self.sources[place] * n..][..n].iter().zip(&self.columns) {
            let (bundle, lane) = (&mut row[column / LANES], column % LANES);
            (bundle.re[lane], bundle.im[lane]) = (rounded(value.re), rounded(value.im));
        }
    }

    fn packed(&self, values: &[Complex64]) -> Vec<Bundle> {
        let mut all = vec![Bundle::default(); self.rows.len() * self.pitch];
        let rows = all.chunks_mut(self.pitch).enumerate();
        rows.for_each(|(place, row)| self.pack(values, place, row));
        all
    }

    /// The bundles from one point of an axis to the next. It is not the last axis.
    fn stride(&self, axis: usize) -> usize {
        self.shape[axis + 1..self.shape.len() - 1].iter().product::<usize>() * self.pitch
    }
}

/// Copies up to eight rows into the lanes of a line.
#[inline(always)]
fn transpose(rows: &[Bundle], pitch: usize, line: &mut [Bundle]) {
    if rows.len() < LANES * pitch {
        line.fill(Bundle::default());
    }
    for (lane, row) in (0..LANES).zip(rows.chunks(pitch)) {
        for (from, points) in row.iter().zip(line.as_chunks_mut::<LANES>().0) {
            for (i, point) in points.iter_mut().enumerate() {
                (point.re[lane], point.im[lane]) = (from.re[i], from.im[i]);
            }
        }
    }
}

#[inline(always)]
fn transpose_back(line: &[Bundle], pitch: usize, rows: &mut [Bundle]) {
    for (lane, row) in (0..LANES).zip(rows.chunks_mut(pitch)) {
        for (to, points) in row.iter_mut().zip(line.as_chunks::<LANES>().0) {
            for (i, point) in points.iter().enumerate() {
                (to.re[i], to.im[i]) = (point.re[lane], point.im[lane]);
            }
        }
    }
}

/// A sweep of eight lines, and then any factors less one.
struct LineStep<'a> {
    change: &'a Change,
    line: &'a mut [Bundle],
    modes: &'a mut [Bundle],
    factors: &'a [Bundle],
}

impl Task for LineStep<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, _: V) {
        self.change.add_to(self.line, self.modes);
        for (value, factor) in self.line.iter_mut().zip(self.factors) {
            *value = *value + value.times(*factor);
        }
    }
}

/// What a pass does to each line: a sweep, and if there are factors, those and another sweep.
struct Pass<'a> {
    change: &'a Change,
    length: usize,
    factors: Option<&'a [Bundle]>,
}

impl Pass<'_> {
    /// Room for a line, in whole groups of lanes, and for its modes.
    fn room<'a>(&self, space: &'a mut Workspace) -> (&'a mut [Bundle], &'a mut [Bundle]) {
        let padded = self.length.next_multiple_of(LANES);
        space.bundles.resize(padded + self.length, Bundle::default());
        space.bundles.split_at_mut(padded)
    }

    fn run(&self, workers: &Workers, number: usize, line: &mut [Bundle], modes: &mut [Bundle]) {
        let line = &mut line[..self.length];
        let factors = self.factors.map(|all| &all[number * self.length..][..self.length]);
        for factors in factors.into_iter().chain([&[][..]]) {
            workers.isa.run_single::<f32>(LineStep { change: self.change, line, modes, factors });
        }
    }
}

impl SingleSteps {
    /// Takes a transform for each axis in order, and the factor of half a step at each value of ψ.
    pub fn new(axes: &[&Transform], half: &[Complex64]) -> Option<Self> {
        let shape: Vec<_> = axes.iter().map(|axis| axis.length).collect();
        let (&last, others) = axes.split_last()?;
        let rows = order(others.iter().copied(), half.len() / shape.iter().product::<usize>());
        let (columns, n) = (order([last].into_iter(), 1), last.length);
        let signs = rows.iter().flat_map(|row| columns.iter().map(|column| row.1 * column.1));
        let signed: Vec<_> = half.iter().zip(signs).map(|(factor, sign)| factor * sign).collect();
        let [rows, columns] =
            [rows, columns].map(|own| own.iter().map(|x| x.0).collect::<Vec<_>>());
        let mut sources = rows.clone();
        rows.iter().enumerate().for_each(|(row, place)| sources[*place] = row);
        let grid = Packing { shape, pitch: n.div_ceil(LANES) | 1, rows, columns, sources };

        let whole = grid.packed(&half.iter().map(|own| own * own - 1.0).collect::<Vec<_>>());
        let (stride, mut down, mut along) = (grid.stride(0), Vec::new(), Vec::new());
        for slab in whole.chunks(stride * grid.shape[0]) {
            (0..stride).for_each(|column| down.extend(slab[column..].iter().step_by(stride)));
        }
        let mut line = vec![Bundle::default(); n.next_multiple_of(LANES)];
        for rows in whole.chunks(LANES * grid.pitch) {
            transpose(rows, grid.pitch, &mut line);
            along.extend(&line[..n]);
        }
        let changes = axes.iter().map(|axis| axis.change()).collect::<Option<_>>()?;
        let psi = vec![Bundle::default(); whole.len()];
        Some(Self { changes, half: grid.packed(&signed), whole: [down, along], psi, grid })
    }

    /// Takes some steps, unless `stop` says to give up before one.
    pub fn advance(
        &mut self,
        workers: &Workers,
        psi: &mut [Complex64],
        steps: u64,
        stop: impl Fn(u64) -> bool,
    ) -> Option<()> {
        if steps == 0 {
            return Some(());
        }
        let last = self.changes.len() - 1;
        self.begin(workers, psi);
        self.sweep_rows(workers, false);
        for step in 0..steps {
            if stop(step) {
                return None;
            }
            (1..last).for_each(|axis| self.sweep_columns(workers, axis, false));
            if step % 2 == 0 {
                self.sweep_columns(workers, 0, step + 1 < steps);
            } else {
                self.sweep_rows(workers, step + 1 < steps);
            }
        }
        self.finish(workers, psi);
        Some(())
    }

    fn begin(&mut self, workers: &Workers, psi: &[Complex64]) {
        let (grid, half, count) = (&self.grid, &self.half, workers.job_size(self.grid.rows.len()));
        workers.share(self.psi.chunks_mut(count * grid.pitch).enumerate(), |(job, rows), _| {
            for (place, row) in (job * count..).zip(rows.chunks_mut(grid.pitch)) {
                grid.pack(psi, place, row);
                let factors = &half[place * grid.pitch..];
                row.iter_mut().zip(factors).for_each(|(own, by)| *own = own.times(*by));
            }
        });
    }

    fn finish(&self, workers: &Workers, psi: &mut [Complex64]) {
        let Packing { pitch, rows, columns, .. } = &self.grid;
        let (n, count) = (columns.len(), workers.job_size(rows.len()));
        workers.share(
            psi.chunks_mut(count * n).zip(rows.chunks(count)),
            |(some, places), space| {
                for (values, place) in some.chunks_mut(n).zip(places) {
                    let pairs =
                        self.psi[place * pitch..][..*pitch].iter().zip(&self.half[place * pitch..]);
                    space.bundles.clear();
                    space.bundles.extend(pairs.map(|(own, by)| own.times(*by)));
                    for (value, column) in values.iter_mut().zip(columns) {
                        let (bundle, lane) = (&space.bundles[column / LANES], column % LANES);
                        *value = Complex64::new(bundle.re[lane].into(), bundle.im[lane].into());
                    }
                }
            },
        );
    }

    fn sweep_rows(&mut self, workers: &Workers, twice: bool) {
        let (change, pitch) = (&self.changes[self.changes.len() - 1], self.grid.pitch);
        let factors = twice.then_some(&self.whole[1][..]);
        let pass = Pass { change, length: self.grid.columns.len(), factors };
        let count = workers.job_size(self.grid.rows.len().div_ceil(LANES));
        let jobs = self.psi.chunks_mut(count * LANES * pitch).enumerate();
        workers.share(jobs, |(job, some), space| {
            let (line, modes) = pass.room(space);
            for (number, rows) in (job * count..).zip(some.chunks_mut(LANES * pitch)) {
                transpose(rows, pitch, line);
                pass.run(workers, number, line, modes);
                transpose_back(line, pitch, rows);
            }
        });
    }

    fn sweep_columns(&mut self, workers: &Workers, axis: usize, twice: bool) {
        let (grid, factors) = (&self.grid, twice.then_some(&self.whole[0][..]));
        let pass = Pass { change: &self.changes[axis], length: grid.shape[axis], factors };
        let band = workers.job_size(self.psi.len() / pass.length);
        let jobs = super::bands(&mut self.psi, pass.length, grid.stride(axis), band);
        workers.share(jobs, |(first, mut rows), space| {
            let (line, modes) = pass.room(space);
            let filled =
                |column: &usize| (first + column) % grid.pitch * LANES < grid.columns.len();
            for column in (0..rows[0].len()).filter(filled) {
                line.iter_mut().zip(&rows).for_each(|(own, row)| *own = row[column]);
                pass.run(workers, first + column, line, modes);
                line.iter().zip(&mut rows).for_each(|(own, row)| row[column] = *own);
            }
        });
    }
}
