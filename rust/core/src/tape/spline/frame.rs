//! From values on a grid to B-spline coefficients, by the recursive filter of Unser, Aldroubi and
//! Eden (IEEE Trans. Signal Process. 41, 821, 1993).

use std::sync::Mutex;

use super::MAX_AXES;
use super::axis::{Axis, GHOSTS};
use crate::error::{Result, require};
use crate::team::{Team, lock};

/// The poles of the quintic filter, and the gain that they leave to be made up.
const POLES: [f64; 2] = [-0.430_575_347_099_973_8, -0.043_096_288_203_264_65];
const GAIN: f64 = 120.0 * POLES[0] * POLES[1];
/// The filter starts so many points beyond an end, over which it forgets its start.
const RUN_UP: usize = 64;
/// The complex lines that are filtered side by side.
const LINES: usize = 8;
/// A vector may read so many numbers past the last coefficient.
const SLACK: usize = 4;
/// Below so many numbers, a frame is done before a thread has started.
const THREADED: usize = 1 << 17;

#[derive(Debug)]
pub(super) enum Coefficients {
    Single(Vec<f32>),
    Double(Vec<f64>),
}

/// A field at one time, as coefficients in the order `[component][x][y][z][real, imaginary]`.
#[derive(Debug)]
pub struct Frame {
    pub(super) axes: Vec<Axis>,
    pub(super) components: usize,
    pub(super) coefficients: Coefficients,
}

type Complex = [f64; 2];

/// Some lines side by side, with room for the filter's run-up.
struct Lines<'a> {
    axis: &'a Axis,
    entries: Vec<[f64; 2 * LINES]>,
}

impl<'a> Lines<'a> {
    fn new(axis: &'a Axis) -> Self {
        Self { axis, entries: vec![[0.0; 2 * LINES]; axis.points + 2 * RUN_UP] }
    }

    fn values(&mut self) -> impl Iterator<Item = &mut [Complex]> {
        self.entries[RUN_UP..][..self.axis.points].iter_mut().map(|own| own.as_chunks_mut().0)
    }

    /// The coefficients of the values, ghosts included, still to be multiplied by [`GAIN`].
    fn filtered(&mut self) -> impl Iterator<Item = &[Complex]> {
        fn sweep<'e>(entries: impl Iterator<Item = &'e mut [f64; 2 * LINES]>) {
            let mut memory = [[0.0; 2 * LINES]; 2];
            for entry in entries {
                for n in 0..2 * LINES {
                    memory[0][n] = entry[n] + POLES[0] * memory[0][n];
                    memory[1][n] = memory[0][n] + POLES[1] * memory[1][n];
                }
                *entry = memory[1];
            }
        }
        self.axis.extend(&mut self.entries, RUN_UP);
        sweep(self.entries.iter_mut());
        sweep(self.entries.iter_mut().rev());
        self.entries[RUN_UP - GHOSTS..][..self.axis.padded()].iter().map(|own| own.as_chunks().0)
    }
}

/// Filters an axis that is not the last, in place. `slab` is `[padded axis][inner]`.
fn filter_across(lines: &mut Lines, slab: &mut [&mut [Complex]]) {
    for start in (0..slab[0].len()).step_by(LINES) {
        let width = LINES.min(slab[0].len() - start);
        for (entry, row) in lines.values().zip(&slab[GHOSTS..]) {
            entry[..width].copy_from_slice(&row[start..][..width]);
        }
        for (entry, row) in lines.filtered().zip(&mut *slab) {
            row[start..][..width].copy_from_slice(&entry[..width]);
        }
    }
}

/// Hands each job to the next free thread, with lines of its own to work in.
fn share<J>(
    team: &Team,
    axis: &Axis,
    jobs: impl Iterator<Item = J> + Send,
    work: impl Fn(&mut Lines, J) + Sync,
) {
    let jobs = Mutex::new(jobs);
    team.each(|| {
        let mut lines = Lines::new(axis);
        std::iter::from_fn(|| lock(&jobs).next()).for_each(|job| work(&mut lines, job));
    });
}

impl Frame {
    /// Interpolates `factor` times some complex values, `[component][x][y][z]`.
    pub fn new(
        axes: Vec<Axis>,
        values: &[Complex],
        factor: Complex,
        single: bool,
        threads: usize,
    ) -> Result<Self> {
        require((1..=MAX_AXES).contains(&axes.len()), "a grid has one to three axes")?;
        let points = axes.iter().fold(1usize, |all, axis| all.saturating_mul(axis.points));
        let whole = !values.is_empty() && values.len().is_multiple_of(points);
        require(whole, "each component needs one value for each point of the grid")?;
        let components = values.len() / points;
        let size = components * axes.iter().map(Axis::padded).product::<usize>();
        let team = Team::new(if size < THREADED { 1 } else { threads.max(1) })?;
        let mut numbers = vec![0.0; 2 * size + SLACK];
        let padded = &mut numbers.as_chunks_mut().0[..size];

        // The last axis is filtered on the way into the padded array.
        let (last, outer) = (&axes[axes.len() - 1], &axes[..axes.len() - 1]);
        let [re, im] = factor.map(|part| axes.iter().fold(part, |part, _| part * GAIN));
        let is_inside = |mut row: usize| {
            outer.iter().rev().all(|axis| {
                let place = row % axis.padded();
                row /= axis.padded();
                (GHOSTS..GHOSTS + axis.points).contains(&place)
            })
        };
        let rows = padded.chunks_mut(last.padded()).enumerate().filter(|(row, _)| is_inside(*row));
        let mut pairs: Vec<_> = values.chunks(last.points).zip(rows.map(|(_, own)| own)).collect();
        share(&team, last, pairs.chunks_mut(LINES), |lines, pairs| {
            for (j, entry) in lines.values().enumerate() {
                for (own, (values, _)) in entry.iter_mut().zip(&*pairs) {
                    let [a, b] = values[j];
                    *own = [a * re - b * im, a * im + b * re];
                }
            }
            for (j, entry) in lines.filtered().enumerate() {
                entry.iter().zip(&mut *pairs).for_each(|(own, (_, row))| row[j] = *own);
            }
        });

        let mut inner = last.padded();
        for axis in outer.iter().rev() {
            // Each job is a strip of a slab, as the pieces of its rows.
            let (strip, mut jobs) = (inner.div_ceil(4).next_multiple_of(LINES), Vec::new());
            for slab in padded.chunks_mut(inner * axis.padded()) {
                let mut rows: Vec<_> =
                    slab.chunks_mut(inner).map(|r| r.chunks_mut(strip)).collect();
                let next = || rows.iter_mut().map(Iterator::next).collect::<Option<Vec<_>>>();
                jobs.extend(std::iter::from_fn(next));
            }
            share(&team, axis, jobs.into_iter(), |lines, mut job| filter_across(lines, &mut job));
            inner *= axis.padded();
        }

        let coefficients = if single {
            // Subnormal numbers are slow to compute with on some processors.
            let round = |value: &f64| if value.abs() < 1e-30 { 0.0 } else { *value as f32 };
            Coefficients::Single(numbers.iter().map(round).collect())
        } else {
            Coefficients::Double(numbers)
        };
        Ok(Self { axes, components, coefficients })
    }

    /// For each coefficient, ghosts included, its squared modulus summed over the components.
    pub fn squared_moduli(&self) -> Vec<f64> {
        fn add<F: Copy + Into<f64>>(numbers: &[F], sums: &mut [f64]) {
            for component in numbers.as_chunks::<2>().0.chunks_exact(sums.len()) {
                for (sum, pair) in sums.iter_mut().zip(component) {
                    let [re, im] = pair.map(Into::into);
                    *sum += re * re + im * im;
                }
            }
        }
        let mut sums = vec![0.0; self.axes.iter().map(Axis::padded).product()];
        match &self.coefficients {
            Coefficients::Single(numbers) => add(numbers, &mut sums),
            Coefficients::Double(numbers) => add(numbers, &mut sums),
        }
        sums
    }

    pub(super) fn number_bytes(&self) -> usize {
        match &self.coefficients {
            Coefficients::Single(_) => size_of::<f32>(),
            Coefficients::Double(_) => size_of::<f64>(),
        }
    }

    pub(super) fn is_like(&self, other: &Self) -> bool {
        (&self.axes, self.components, self.number_bytes())
            == (&other.axes, other.components, other.number_bytes())
    }

    /// The coefficients, which must be of this type.
    #[inline(always)]
    pub(super) fn numbers<F: bytemuck::Pod>(&self) -> &[F] {
        match &self.coefficients {
            Coefficients::Single(numbers) => bytemuck::cast_slice(numbers),
            Coefficients::Double(numbers) => bytemuck::cast_slice(numbers),
        }
    }
}
