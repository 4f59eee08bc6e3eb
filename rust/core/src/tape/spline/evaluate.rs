//! The look-up, for a group of lanes at a time.
//!
//! Cells and weights are found for the whole group. Then each lane sums its own coefficients over
//! all axes but the last, along which they lie side by side and so fill a vector. The
//! sum along the last axis is again taken for the whole group.
//!
//! Every sum is taken in one fixed order, so the width of the vectors changes no bit.

#![expect(clippy::needless_range_loop, reason = "iterators' closures would not be vectorised")]

use bytemuck::{Pod, Zeroable, cast_slice_mut, from_bytes_mut};

use super::axis::{Axis, Ends, GHOSTS};
use super::basis::{SCALE, weigh};
use super::line::{Line, ROOM};
use super::patches::Patches;
use super::{Field, Output, SUPPORT, Wanted};
use crate::isa::Task;
use crate::lanes::Lanes;
use crate::real::Real;
use crate::tape::{Row, TILE};

/// The widest vector holds one number of each lane in a group.
const GROUP: usize = 16;
/// A whole number that is added to this stands in its low bits, which spares a conversion.
const WHOLE: f64 = (1u64 << 52) as f64;

/// The weights of a group along one axis, as `[order][j][lane]`.
type Weights<F, const O: usize> = [[[F; GROUP]; SUPPORT]; O];

/// What a thread keeps between look-ups, since clearing it each time would be slow.
pub(super) struct Workspace {
    /// Enough for the second derivatives in space, in double precision.
    scratch: [Row; 129],
    pub patches: Patches,
}

impl Workspace {
    #[cold]
    pub fn new() -> Box<Self> {
        Box::new(Self { scratch: Zeroable::zeroed(), patches: Patches::new() })
    }
}

pub(super) struct Evaluate<'a> {
    pub field: &'a Field,
    pub workspace: &'a mut Workspace,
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
        match (self.field.frames[0].axes.len(), order) {
            (1, _) => self.sum::<V, 1, 3, 1>(zero),
            (2, ..=1) => self.sum::<V, 2, 2, 2>(zero),
            (2, _) => self.sum::<V, 2, 3, 3>(zero),
            (_, ..=1) => self.sum::<V, 3, 2, 3>(zero),
            (_, _) => self.sum::<V, 3, 3, 6>(zero),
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

/// The lines of a patch that has these strides, summed over the axes before the last with a lane's
/// weights. They are in the order of [`combination`].
#[inline(always)]
fn across<V: Lanes, const D: usize, const O: usize, const C: usize>(
    zero: V,
    (patch, strides): (&[V::Real], [usize; 2]),
    weights: &[Weights<V::Real, O>; D],
    lane: usize,
) -> [Line<V>; C] {
    if const { D == 1 } {
        return [Line::load(zero, patch); C];
    }
    let mut sums = [Line::zeros(zero); C];
    for i in 0..SUPPORT {
        let (mut inner, row) = ([Line::zeros(zero); O], i * strides[0]);
        if const { D == 2 } {
            inner[0] = Line::load(zero, &patch[row..]);
        }
        for j in 0..if D > 2 { SUPPORT } else { 0 } {
            let line = Line::load(zero, &patch[row + j * strides[1]..]);
            for b in 0..O {
                inner[b].add(&line, zero.splat(weights[1 % D][b][j][lane].into()));
            }
        }
        for a in 0..O {
            let weight = zero.splat(weights[0][a][i][lane].into());
            for b in 0..if D > 2 { O - a } else { 1 } {
                sums[combination::<D>([a, b, 0])].add(&inner[b], weight);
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

/// Takes an array from the front of some scratch space. Each fills whole cache lines.
#[inline(always)]
fn carve<'a, T: Pod>(scratch: &mut &'a mut [u8]) -> &'a mut T {
    from_bytes_mut(scratch.split_off_mut(..size_of::<T>()).expect("there is room for a group"))
}

impl Evaluate<'_> {
    /// The look-up in `D` dimensions of the derivatives whose order is below `O`, which have `C`
    /// combinations.
    #[inline(always)]
    fn sum<V: Lanes, const D: usize, const O: usize, const C: usize>(self, zero: V) {
        let Self {
            field,
            workspace: Workspace { scratch, patches },
            wanted,
            stages,
            at,
            rows,
            lanes,
        } = self;
        let (axes, nothing) = (&field.frames[0].axes[..D], V::Real::round_from(0.0));
        let (mut strides, mut size, mut scales) = ([0; D], 2, [[0.0; 3]; D]);
        for d in (0..D).rev() {
            (strides[d], size) = (size, size * axes[d].padded());
            let (unit, density) = (1.0 / SCALE, axes[d].density);
            scales[d] = [unit, unit * density, unit * density * density];
        }
        let scratch = &mut cast_slice_mut(scratch);
        let weights: &mut [Weights<V::Real, O>; D] = carve(scratch);
        let last_weights: &mut [[[V::Real; 2 * GROUP]; SUPPORT]; O] = carve(scratch);
        // Each lane's sums across the first axes, and their transpose.
        let lines: &mut [[[V::Real; ROOM]; GROUP]; C] = carve(scratch);
        let columns: &mut [[[[V::Real; 2]; GROUP]; SUPPORT]; C] = carve(scratch);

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
            for (component, outputs) in &wanted.components {
                for lane in 0..GROUP.min(lanes - base) {
                    let start =
                        component * size + (starts[lane].to_bits() - WHOLE.to_bits()) as usize;
                    let sums = if let Some(runs) = &field.runs {
                        let t = at[0].0[base + lane];
                        let patch = patches.get(zero, (field, runs), &strides, start, t);
                        let packed = [if D > 2 { SUPPORT * ROOM } else { ROOM }, ROOM];
                        across::<V, D, O, C>(zero, (patch, packed), weights, lane)
                    } else {
                        let patch = &field.frames[0].numbers()[start..];
                        across(zero, (patch, [strides[0], strides[1 % D]]), weights, lane)
                    };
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
