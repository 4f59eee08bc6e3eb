//! The look-up, for a group of lanes at a time.
//!
//! Cells and weights are found for the whole group. Then each lane sums its own coefficients over the
//! frames and over all axes but the last, along which they lie side by side and so fill a vector. The
//! sum along the last axis is again taken for the whole group.
//!
//! Every sum is taken in one fixed order, so the width of the vectors changes no bit.

#![expect(clippy::needless_range_loop, reason = "iterators' closures would not be vectorised")]

use super::axis::{Axis, Ends, GHOSTS};
use super::basis::{SCALE, weigh};
use super::{Field, Output, SUPPORT, TIME_SUPPORT, Wanted};
use crate::isa::Task;
use crate::lanes::Lanes;
use crate::real::Real;
use crate::tape::{Row, TILE};

/// The widest vector holds one number of each lane in a group.
const GROUP: usize = 16;
/// The numbers of one line of the support, and the room that the widest vector needs for them.
const LINE: usize = 2 * SUPPORT;
const ROOM: usize = 16;
/// A whole number that is added to this stands in its low bits, which spares a conversion.
const WHOLE: f64 = (1u64 << 52) as f64;

/// The weights of a group along one axis, as `[order][j][lane]`.
type Weights<F, const O: usize> = [[[F; GROUP]; SUPPORT]; O];

pub(super) struct Evaluate<'a> {
    pub field: &'a Field,
    pub wanted: &'a Wanted,
    /// Only the outputs of so many stages are written.
    pub stages: usize,
    /// The time, and the coordinates.
    pub at: [&'a Row; 4],
    pub rows: &'a mut [Row],
    pub lanes: usize,
}

impl Task for Evaluate<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let outputs = self.wanted.components.iter().flat_map(|own| &own.1);
        let needed = outputs.filter(|output| output.stage < self.stages);
        let Some(order) = needed.map(|output| output.orders.iter().sum::<usize>()).max() else {
            return;
        };
        match (self.field.frames[0].axes.len(), self.field.frames.len(), order) {
            (1, 1, _) => self.sum::<V, 1, 1, 3, 1>(zero),
            (2, 1, _) => self.sum::<V, 2, 1, 3, 3>(zero),
            (_, 1, _) => self.sum::<V, 3, 1, 3, 6>(zero),
            (1, _, _) => self.sum::<V, 1, TIME_SUPPORT, 3, 1>(zero),
            (2, _, ..=1) => self.sum::<V, 2, TIME_SUPPORT, 2, 2>(zero),
            (2, _, _) => self.sum::<V, 2, TIME_SUPPORT, 3, 3>(zero),
            (_, _, ..=1) => self.sum::<V, 3, TIME_SUPPORT, 2, 3>(zero),
            (_, _, _) => self.sum::<V, 3, TIME_SUPPORT, 3, 6>(zero),
        }
    }
}

/// Adds each lane's first coefficient along an axis to `starts`, and returns its distance from the
/// middle of its cell. A point beyond an end is taken to that end.
#[inline(always)]
fn locate<F: Real>(axis: &Axis, x: &[f64], stride: f64, starts: &mut [f64; GROUP]) -> [F; GROUP] {
    let (low, high) = (-axis.margin, axis.cells - axis.margin);
    let turns = 1.0 / axis.cells;
    let (last_cell, mut offsets) = (high.ceil() - 1.0, [F::zeroed(); GROUP]);
    for lane in 0..GROUP {
        let mut place = (x[lane] - axis.first) * axis.density;
        if axis.ends == Ends::Periodic {
            place -= (place * turns).floor() * axis.cells;
        }
        // NaN passes to the offset, and not to the cell.
        let place = if place < low { low } else { place };
        let place = if place > high { high } else { place };
        let cell = if place < last_cell { place } else { last_cell }.floor();
        offsets[lane] = F::round_from(place - cell - 0.5);
        starts[lane] += (cell + (GHOSTS + 1 - SUPPORT / 2) as f64) * stride;
    }
    offsets
}

/// A line of the support in vectors, of which only the first are in use unless they have one lane.
#[derive(Clone, Copy)]
struct Line<V>([V; LINE]);

impl<V: Lanes> Line<V> {
    const VECTORS: usize = LINE.div_ceil(V::WIDTH);

    /// Where a vector begins. The last overlaps the one before it, so as to touch less memory.
    #[inline(always)]
    fn column(vector: usize) -> usize {
        (vector * V::WIDTH).min(LINE.saturating_sub(V::WIDTH))
    }

    /// The weighted sum of some frames' lines.
    #[inline(always)]
    fn blend<const T: usize>(frames: &[&[V::Real]; T], weights: &[V; T], start: usize) -> Self {
        let mut line = [weights[0]; LINE];
        for k in 0..T {
            let (numbers, weight) = (&frames[k][start..][..ROOM], weights[k]);
            for n in 0..Self::VECTORS {
                let own = weight.load(&numbers[Self::column(n)..]);
                line[n] = match (T, k) {
                    (1, _) => own,
                    (_, 0) => own * weight,
                    _ => own.fma(weight, line[n]),
                };
            }
        }
        Self(line)
    }

    #[inline(always)]
    fn add(&mut self, other: &Self, weight: V::Real) {
        for n in 0..Self::VECTORS {
            self.0[n] = other.0[n].fma(weight.into(), self.0[n]);
        }
    }

    #[inline(always)]
    fn store(&self, numbers: &mut [V::Real; ROOM]) {
        for n in 0..Self::VECTORS {
            self.0[n].store(&mut numbers[Self::column(n)..]);
        }
    }
}

/// Sums the lines of a group with the weights along the last axis. Both hold, for each of its points,
/// the real and the imaginary part of each lane in turn.
#[inline(always)]
fn along_last<V: Lanes>(
    zero: V,
    columns: &[[[V::Real; 2]; GROUP]; SUPPORT],
    weights: &[[V::Real; 2 * GROUP]; SUPPORT],
) -> [f64; 2 * GROUP] {
    let mut sums = [0.0; 2 * GROUP];
    for vector in 0..2 * GROUP / V::WIDTH {
        let (at, mut sum) = (vector * V::WIDTH, zero);
        for j in 0..SUPPORT {
            sum =
                zero.load(&columns[j].as_flattened()[at..]).fma(zero.load(&weights[j][at..]), sum);
        }
        sum.store(&mut sums[at..]);
    }
    sums
}

/// A lane's lines at its time, summed over the axes before the last. They are in the order of
/// [`combination`].
#[inline(always)]
fn across<V: Lanes, const D: usize, const T: usize, const O: usize, const C: usize>(
    (frames, shares): (&[&[V::Real]; T], &[V; T]),
    strides: &[usize; D],
    weights: &[Weights<V::Real, O>; D],
    lane: usize,
) -> [Line<V>; C] {
    let zeros = Line([shares[0].splat(0.0); LINE]);
    if const { D == 1 } {
        return [Line::blend(frames, shares, 0); C];
    }
    let mut sums = [zeros; C];
    for i in 0..SUPPORT {
        let (mut inner, row) = ([zeros; O], i * strides[0]);
        if const { D == 2 } {
            inner[0] = Line::blend(frames, shares, row);
        }
        for j in 0..if D > 2 { SUPPORT } else { 0 } {
            let line = Line::blend(frames, shares, row + j * strides[1 % D]);
            for b in 0..O {
                inner[b].add(&line, weights[1 % D][b][j][lane]);
            }
        }
        for a in 0..O {
            for b in 0..if D > 2 { O - a } else { 1 } {
                sums[combination::<D>([a, b, 0])].add(&inner[b], weights[0][a][i][lane]);
            }
        }
    }
    sums
}

/// Numbers a derivative by its orders along the axes before the last.
#[inline(always)]
fn combination<const D: usize>([a, b, _]: [usize; 3]) -> usize {
    match D {
        1 => 0,
        2 => a,
        _ => (a + b) * (a + b + 1) / 2 + b,
    }
}

/// The work on a group, aligned so that no vector straddles two cache lines.
#[repr(C, align(64))]
struct Scratch<F, const D: usize, const O: usize, const C: usize> {
    weights: [Weights<F, O>; D],
    last_weights: [[[F; 2 * GROUP]; SUPPORT]; O],
    /// Each lane's sums [`across`] the first axes, and their transpose.
    lines: [[[F; ROOM]; GROUP]; C],
    columns: [[[[F; 2]; GROUP]; SUPPORT]; C],
}

impl Evaluate<'_> {
    /// The look-up in `D` dimensions, from `T` frames, of the derivatives whose order is below `O`.
    /// These have `C` combinations.
    #[inline(always)]
    fn sum<V: Lanes, const D: usize, const T: usize, const O: usize, const C: usize>(
        self,
        zero: V,
    ) {
        let Self { field, wanted, stages, at, rows, lanes } = self;
        let (axes, nothing) = (&field.frames[0].axes[..D], V::Real::round_from(0.0));
        let (mut strides, mut size, mut scales) = ([0; D], 2, [[0.0; 3]; D]);
        for d in (0..D).rev() {
            // A stride that is known to be small spares the checks of its multiples.
            (strides[d], size) = (size as u32 as usize, size * axes[d].padded());
            let (unit, density) = (1.0 / SCALE, axes[d].density);
            scales[d] = [unit, unit * density, unit * density * density];
        }
        let span = (SUPPORT - 1) * strides[..D - 1].iter().sum::<usize>() + ROOM;
        let Scratch { weights, last_weights, lines, columns } = &mut Scratch {
            weights: [[[[nothing; GROUP]; SUPPORT]; O]; D],
            last_weights: [[[nothing; 2 * GROUP]; SUPPORT]; O],
            lines: [[[nothing; ROOM]; GROUP]; C],
            columns: [[[[nothing; 2]; GROUP]; SUPPORT]; C],
        };

        for base in (0..lanes.min(TILE)).step_by(GROUP) {
            let (mut starts, mut doubled) = ([WHOLE; GROUP], [nothing; 2 * GROUP]);
            for d in 0..D {
                let x = &at[1 + d].0[base..][..GROUP];
                let offsets = locate(&axes[d], x, strides[d] as f64, &mut starts);
                if d + 1 < D {
                    weigh(zero, &offsets, &mut weights[d]);
                }
                for n in 0..2 * GROUP {
                    doubled[n] = offsets[n / 2];
                }
            }
            weigh(zero, &doubled, last_weights);
            let (mut firsts, mut in_time) = ([0; GROUP], [[nothing; T]; GROUP]);
            if let (Some(runs), true) = (&field.runs, T > 1) {
                for lane in 0..GROUP {
                    let (first, own) = runs.weigh(at[0].0[base + lane]);
                    firsts[lane] = first;
                    for k in 0..T {
                        in_time[lane][k] = V::Real::round_from(own[k]);
                    }
                }
            }
            for (component, outputs) in &wanted.components {
                for lane in 0..GROUP.min(lanes - base) {
                    let start =
                        component * size + (starts[lane].to_bits() - WHOLE.to_bits()) as usize;
                    let about = &field.frames[firsts[lane]..][..T];
                    let (mut frames, mut shares) = ([&[][..]; T], [zero; T]);
                    for k in 0..T {
                        frames[k] = &about[k].numbers()[start..start + span];
                        shares[k] = zero.splat(in_time[lane][k].into());
                    }
                    let sums = across::<V, D, T, O, C>((&frames, &shares), &strides, weights, lane);
                    for n in 0..C {
                        sums[n].store(&mut lines[n][lane]);
                    }
                }
                for n in 0..C {
                    for j in 0..SUPPORT {
                        for lane in 0..GROUP {
                            columns[n][j][lane] = lines[n][lane].as_chunks().0[j];
                        }
                    }
                }
                for Output { orders, row, stage } in outputs {
                    if *stage >= stages {
                        continue;
                    }
                    let (own, mut scale) = (&columns[combination::<D>(*orders)], 1.0);
                    for d in 0..D {
                        scale *= scales[d][orders[d]];
                    }
                    let sums = along_last(zero, own, &last_weights[orders[D - 1]]);
                    for part in 0..2 {
                        let row = &mut rows[row + part].0[base..][..GROUP];
                        for lane in 0..GROUP {
                            row[lane] = sums[2 * lane + part] * scale;
                        }
                    }
                }
            }
        }
    }
}
