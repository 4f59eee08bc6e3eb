//! The look-up. Cells and weights are found for all lanes together. Then each lane sums its own
//! coefficients, with the vector running along the last axis, where they lie side by side.
//!
//! Every sum is taken in one fixed order, so the width of the vectors changes no bit.

use super::axis::{Axis, Ends, GHOSTS};
use super::{Field, SUPPORT, TIME_SUPPORT, Wanted};
use crate::isa::Task;
use crate::lanes::Lanes;
use crate::real::Real;
use crate::tape::{Row, TILE};

/// The numbers of one line of the support, and the room that the widest vector needs for them.
const LINE: usize = 2 * SUPPORT;
const ROOM: usize = 16;

/// `BASIS[order][power][j]`: 120 times the coefficients of the six quintic B-splines on a cell, and
/// of their first two derivatives, in powers of the distance from the middle of the cell.
const BASIS: [[[f64; SUPPORT]; SUPPORT]; 3] = {
    let mut basis = [[[0.0; SUPPORT]; SUPPORT]; 3];
    basis[0] = [
        [0.03125, 7.40625, 52.5625, 52.5625, 7.40625, 0.03125],
        [-0.3125, -23.4375, -48.125, 48.125, 23.4375, 0.3125],
        [1.25, 26.25, -27.5, -27.5, 26.25, 1.25],
        [-2.5, -7.5, 35.0, -35.0, 7.5, 2.5],
        [2.5, -7.5, 5.0, 5.0, -7.5, 2.5],
        [-1.0, 5.0, -10.0, 10.0, -5.0, 1.0],
    ];
    let mut n = 0;
    while n < 2 * (SUPPORT - 1) * SUPPORT {
        let (order, power, j) = (n / 30, n / SUPPORT % 5, n % SUPPORT);
        basis[order + 1][power][j] = basis[order][power + 1][j] * (power + 1) as f64;
        n += 1;
    }
    basis
};

/// [`BASIS`] with each entry twice, for the real and the imaginary part.
const DOUBLED: [[[f32; ROOM]; SUPPORT]; 3] = {
    let mut doubled = [[[0.0; ROOM]; SUPPORT]; 3];
    let mut n = 0;
    while n < 3 * SUPPORT * LINE {
        let (order, power, j) = (n / (SUPPORT * LINE), n / LINE % SUPPORT, n % LINE);
        doubled[order][power][j] = BASIS[order][power][j / 2] as f32;
        n += 1;
    }
    doubled
};

pub(super) struct Evaluate<'a> {
    pub field: &'a Field,
    pub wanted: &'a Wanted,
    /// The time, and the coordinates.
    pub at: [&'a Row; 4],
    pub rows: &'a mut [Row],
    pub lanes: usize,
}

impl Task for Evaluate<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        match (self.field.frames[0].axes.len(), self.field.frames.len()) {
            (1, 1) => self.sum::<V, 1, 1>(zero),
            (2, 1) => self.sum::<V, 2, 1>(zero),
            (_, 1) => self.sum::<V, 3, 1>(zero),
            (1, _) => self.sum::<V, 1, TIME_SUPPORT>(zero),
            (2, _) => self.sum::<V, 2, TIME_SUPPORT>(zero),
            (_, _) => self.sum::<V, 3, TIME_SUPPORT>(zero),
        }
    }
}

/// For each lane, its first coefficient along an axis and its distance from the middle of its cell.
/// A point beyond an end is taken to that end.
#[inline(always)]
fn locate<F: Real>(axis: &Axis, x: &Row, stride: f64, starts: &mut [f64; TILE]) -> [F; TILE] {
    let (low, high) = (-axis.margin, axis.cells - axis.margin);
    let (last_cell, turns) = (high.ceil() - 1.0, 1.0 / axis.cells);
    let mut offsets = [F::zeroed(); TILE];
    for lane in 0..TILE {
        let mut place = (x.0[lane] - axis.first) * axis.density;
        if axis.ends == Ends::Periodic {
            place -= (place * turns).floor() * axis.cells;
        }
        // NaN passes to the offset, and not to the cell.
        let place = if place < low { low } else { place };
        let place = if place > high { high } else { place };
        let cell = if place < last_cell { place.floor() } else { last_cell };
        offsets[lane] = F::round_from(place - cell - 0.5);
        starts[lane] += (cell + (GHOSTS + 1 - SUPPORT / 2) as f64) * stride;
    }
    offsets
}

/// The six B-splines and their derivatives at each lane's offset, as `[order][j][lane]`.
#[inline(always)]
fn weigh<F: Real>(offsets: &[F; TILE], weights: &mut [[[F; TILE]; SUPPORT]; 3]) {
    for order in 0..3 {
        for j in 0..SUPPORT {
            for lane in 0..TILE {
                let mut value = F::round_from(BASIS[order][SUPPORT - 1 - order][j]);
                for power in (0..SUPPORT - 1 - order).rev() {
                    value = value.fused(offsets[lane], F::round_from(BASIS[order][power][j]));
                }
                weights[order][j][lane] = value;
            }
        }
    }
}

impl Field {
    /// The first of the frames about a time. `guess` is tried first, as lanes keep close in time.
    #[inline(always)]
    fn first_frame(&self, t: f64, guess: usize) -> usize {
        let inner = &self.times[TIME_SUPPORT / 2..self.times.len() - TIME_SUPPORT / 2];
        let after = guess == 0 || inner[guess - 1] <= t;
        if after && (guess == inner.len() || t < inner[guess]) {
            return guess;
        }
        frames_until(inner, t)
    }
}

#[inline(never)]
fn frames_until(times: &[f64], t: f64) -> usize {
    times.partition_point(|time| *time <= t)
}

/// One line of coefficients at a lane's time.
#[inline(always)]
fn line<V: Lanes, const T: usize>(frames: &[&[V::Real]; T], in_time: &[V; T], start: usize) -> V {
    let zero = in_time[0];
    let mut value = zero.load(&frames[0][start..start + V::WIDTH]);
    if const { T > 1 } {
        value = value * in_time[0];
        for k in 1..T {
            value = zero.load(&frames[k][start..start + V::WIDTH]).fma(in_time[k], value);
        }
    }
    value
}

impl Evaluate<'_> {
    /// The look-up in `D` dimensions, from `T` frames.
    #[inline(always)]
    #[expect(clippy::needless_range_loop, reason = "iterators' closures would not be vectorised")]
    fn sum<V: Lanes, const D: usize, const T: usize>(self, zero: V) {
        let Self { field, wanted, at, rows, lanes } = self;
        let (axes, nothing) = (&field.frames[0].axes[..D], V::Real::round_from(0.0));
        let (mut strides, mut size) = ([0; D], 2);
        let (mut starts, mut offsets) = ([0.0; TILE], [[nothing; TILE]; D]);
        let mut weights = [[[[nothing; TILE]; SUPPORT]; 3]; D];
        let mut scales = [[0.0; 4]; D];
        for d in (0..D).rev() {
            (strides[d], size) = (size, size * axes[d].padded());
            offsets[d] = locate(&axes[d], at[1 + d], strides[d] as f64, &mut starts);
            if d + 1 < D {
                weigh(&offsets[d], &mut weights[d]);
            }
            let (unit, density) = (1.0 / 120.0, axes[d].density);
            scales[d] = [unit, unit * density, unit * density * density, 0.0];
        }
        let span = (SUPPORT - 1) * strides[..D - 1].iter().sum::<usize>() + ROOM;

        let mut first = 0;
        for lane in 0..lanes.min(TILE) {
            let mut in_time = [zero; T];
            if const { T > 1 } {
                let t = at[0].0[lane];
                first = field.first_frame(t, first);
                let (times, own) =
                    (&field.times[first..][..TIME_SUPPORT], field.barycentric[first]);
                let [a, b, c, d] = [t - times[0], t - times[1], t - times[2], t - times[3]];
                let products = [b * (c * d), a * (c * d), (a * b) * d, (a * b) * c];
                for k in 0..T {
                    in_time[k] = zero.splat(products[k] * own[k]);
                }
            }
            let (offset, about) = (zero.splat(offsets[D - 1][lane].into()), &field.frames[first..]);
            for (component, outputs) in &wanted.components {
                let start = component * size + starts[lane] as i64 as usize;
                let mut frames: [&[V::Real]; T] = [&[]; T];
                for k in 0..T {
                    frames[k] = &about[k].numbers()[start..][..span];
                }
                // There are at most ten derivatives of order two or less.
                let mut terms = [[0.0; ROOM]; 10];
                for chunk in 0..LINE.div_ceil(V::WIDTH) {
                    let column = chunk * V::WIDTH;
                    // By the orders along the axes before the last.
                    let mut sums = [[zero; 3]; 3];
                    if const { D == 1 } {
                        sums[0][0] = line(&frames, &in_time, column);
                    }
                    for i in 0..if D > 1 { SUPPORT } else { 0 } {
                        let (mut inner, row) = ([zero; 3], column + i * strides[0]);
                        if const { D == 2 } {
                            inner[0] = line(&frames, &in_time, row);
                        }
                        for j in 0..if D > 2 { SUPPORT } else { 0 } {
                            let value = line(&frames, &in_time, row + j * strides[1 % D]);
                            for b in 0..3 {
                                inner[b] = value.fma(weights[1 % D][b][j][lane].into(), inner[b]);
                            }
                        }
                        for a in 0..3 {
                            for b in 0..if D > 2 { 3 - a } else { 1 } {
                                sums[b][a] =
                                    inner[b].fma(weights[0][a][i][lane].into(), sums[b][a]);
                            }
                        }
                    }
                    let mut along = [zero; 3];
                    for order in 0..3 {
                        along[order] = zero.load(&DOUBLED[order][SUPPORT - 1 - order][column..]);
                        for power in (0..SUPPORT - 1 - order).rev() {
                            let next = zero.load(&DOUBLED[order][power][column..]);
                            along[order] = along[order].fma(offset, next);
                        }
                    }
                    for (output, terms) in outputs.iter().zip(&mut terms) {
                        let [a, b, _] = output.orders;
                        let sum = sums[if D > 2 { b } else { 0 }][if D > 1 { a } else { 0 }];
                        (sum * along[output.orders[D - 1]]).store(&mut terms[column..]);
                    }
                }
                for (output, terms) in outputs.iter().zip(&terms) {
                    let mut pairs = [0.0; 4];
                    for n in 0..4 {
                        pairs[n] = terms[n] + terms[n + 4] + terms[n + 8];
                    }
                    rows[output.row].0[lane] = pairs[0] + pairs[2];
                    rows[output.row + 1].0[lane] = pairs[1] + pairs[3];
                }
            }
        }
        for (_, outputs) in &wanted.components {
            for output in outputs {
                let mut scale = 1.0;
                for d in 0..D {
                    scale *= scales[d][output.orders[d]];
                }
                for row in &mut rows[output.row..output.row + 2] {
                    for value in &mut row.0 {
                        *value *= scale;
                    }
                }
            }
        }
    }
}
