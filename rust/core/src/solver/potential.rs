//! The potential's factor exp(−i (V − iW) dt/2), for a V that is static or is a tape of the time.

use num_complex::Complex64;

use super::sweep::Workspace;
use crate::error::{Result, require};
use crate::isa::{Isa, Task};
use crate::lanes::Lanes;
use crate::math::full;
use crate::tape::{TILE, Tape};

/// V and the absorber W. V has one entry, or the four of a Hermitian matrix: V₀₀, V₁₁, and the real
/// and imaginary parts of V₀₁.
pub struct Potential {
    /// V or its static part, of the shape (entry, axes...).
    pub values: Vec<f64>,
    /// exp(−W dt/2) at the points of each axis. A point takes the product over the axes.
    pub damping: Vec<Vec<f64>>,
    /// What is added to `values` at each step.
    pub driven: Option<Driven>,
}

/// A potential that depends on the time.
pub struct Driven {
    /// From the coordinates and the time to the entries.
    pub tape: Tape,
    /// The coordinates of the points of each axis.
    pub nodes: Vec<Vec<f64>>,
    /// The most that a diagonal entry may be. A higher one would turn ψ by whole turns in a step.
    pub ceiling: f64,
    pub stencil: Stencil,
}

/// A weighted mean around some points, in place of the value there: for steps in the potential.
pub struct Stencil {
    /// Indices into the grid, ascending.
    pub points: Vec<usize>,
    /// Of the shape (axis, weight).
    pub offsets: Vec<f64>,
    pub weights: Vec<f64>,
}

/// The factor on the whole grid, of the shape (line, entry, last axis).
pub(super) struct Factors {
    pub width: usize,
    pub values: Vec<Complex64>,
}

impl Potential {
    /// Checks the shapes, and returns the factors. A driven potential's are made at each step.
    pub(super) fn factors(
        &mut self,
        isa: Isa,
        shape: &[usize],
        components: usize,
        dt: f64,
    ) -> Result<Factors> {
        let points: usize = shape.iter().product();
        let width = if components == 2 && self.values.len() > points { 4 } else { 1 };
        require(self.values.len() == width * points, "the potential does not fit the grid")?;
        let fits = |axes: &[Vec<f64>]| axes.iter().map(Vec::len).eq(shape.iter().copied());
        require(fits(&self.damping), "the absorber does not fit the grid")?;
        let mut values = vec![Complex64::ZERO; width * points];
        if let Some(Driven { tape, nodes, stencil, .. }) = &self.driven {
            let matches = tape.inputs() == shape.len() + 1 && tape.stages() == 1;
            require(matches && tape.outputs(0).len() == width, "the tape is not the potential")?;
            let inside = stencil.points.last().is_none_or(|last| *last < points);
            let whole = stencil.offsets.len() == shape.len() * stencil.weights.len();
            let valid = fits(nodes) && stencil.points.is_sorted() && inside && whole;
            require(valid, "the potential's points do not fit the grid")?;
        } else {
            let mut workspace = Workspace::default();
            for (line, factor) in values.chunks_mut(width * shape[shape.len() - 1]).enumerate() {
                self.refresh(isa, line, (0.0, dt), factor, &mut workspace);
            }
            self.values = Vec::new();
        }
        Ok(Factors { width, values })
    }

    /// Computes the factor of one line along the last axis, at a time.
    pub(super) fn refresh(
        &self,
        isa: Isa,
        line: usize,
        (time, dt): (f64, f64),
        factor: &mut [Complex64],
        workspace: &mut Workspace,
    ) {
        let damping = &self.damping[self.damping.len() - 1];
        let (n, pitch) = (damping.len(), damping.len().next_multiple_of(TILE));
        let width = factor.len() / n;
        workspace.energies.clear();
        workspace.energies.resize(width * pitch, 0.0);
        if let Some(driven) = &self.driven {
            driven.evaluate(isa, line, time, workspace);
        }
        let entries = self.values.chunks(self.values.len() / width);
        for (sums, entry) in workspace.energies.chunks_mut(pitch).zip(entries) {
            sums.iter_mut().zip(&entry[line * n..][..n]).for_each(|(sum, value)| *sum += value);
        }
        let across = across(&self.damping, line).map(|(_, damping)| damping).product();
        let energies = &workspace.energies;
        isa.run_narrow::<f64>(Exponential { energies, damping, across, half: dt / 2.0, factor });
    }
}

/// The entry at which a line along the last axis lies, on each of the other axes.
fn across(axes: &[Vec<f64>], mut line: usize) -> impl Iterator<Item = (usize, f64)> {
    axes[..axes.len() - 1].iter().enumerate().rev().map(move |(axis, entries)| {
        let entry = entries[line % entries.len()];
        line /= entries.len();
        (axis, entry)
    })
}

impl Driven {
    /// Writes the entries along a line to the workspace's energies, one after another.
    fn evaluate(&self, isa: Isa, line: usize, time: f64, workspace: &mut Workspace) {
        let Workspace { registers: file, energies, .. } = workspace;
        if file.is_empty() {
            *file = self.tape.registers();
        }
        let (last, outputs) = (self.nodes.len() - 1, self.tape.outputs(0));
        let (nodes, pitch) = (&self.nodes[last], energies.len() / outputs.len());
        let capped = |entry: usize, value: f64| {
            if entry < 2 && value > self.ceiling { self.ceiling } else { value }
        };
        file[last + 1].0.fill(time);
        across(&self.nodes, line).for_each(|(axis, node)| file[axis].0.fill(node));
        for (tile, nodes) in nodes.chunks(TILE).enumerate() {
            file[last].0[..nodes.len()].copy_from_slice(nodes);
            self.tape.run(isa, file, 0..1, nodes.len());
            for (entry, output) in outputs.iter().enumerate() {
                let found = &mut energies[entry * pitch + tile * TILE..][..nodes.len()];
                for (energy, value) in found.iter_mut().zip(&file[*output].0) {
                    *energy = capped(entry, *value);
                }
            }
        }
        let Stencil { points, offsets, weights } = &self.stencil;
        let start = line * nodes.len();
        let own = &points[points.partition_point(|point| *point < start)..];
        for place in own.iter().map(|point| point - start).take_while(|place| *place < nodes.len())
        {
            let mut sums = [0.0; 4];
            for (tile, shares) in weights.chunks(TILE).enumerate() {
                for (axis, node) in across(&self.nodes, line).chain([(last, nodes[place])]) {
                    let offsets = &offsets[axis * weights.len() + tile * TILE..][..shares.len()];
                    file[axis].0.iter_mut().zip(offsets).for_each(|(x, by)| *x = node + by);
                }
                self.tape.run(isa, file, 0..1, shares.len());
                for (entry, output) in outputs.iter().enumerate() {
                    let terms = shares.iter().zip(&file[*output].0);
                    sums[entry] += terms.map(|(share, v)| share * capped(entry, *v)).sum::<f64>();
                }
            }
            for entry in 0..outputs.len() {
                energies[entry * pitch + place] = sums[entry];
            }
        }
    }
}

/// exp(−i V half) times the damping, along a line.
struct Exponential<'a> {
    /// The entries, each padded to whole tiles.
    energies: &'a [f64],
    damping: &'a [f64],
    across: f64,
    half: f64,
    factor: &'a mut [Complex64],
}

impl Exponential<'_> {
    /// Writes one entry of the factor, from a point onwards.
    #[inline(always)]
    fn put<V: Lanes>(&mut self, entry: usize, start: usize, re: V, im: V) {
        let (re, im, n) = (re.to_array(), im.to_array(), self.damping.len());
        let damping = &self.damping[start..n.min(start + V::WIDTH)];
        let factors = &mut self.factor[entry * n + start..][..damping.len()];
        for lane in 0..damping.len() {
            factors[lane] = Complex64::new(re[lane], im[lane]) * (damping[lane] * self.across);
        }
    }
}

impl Task for Exponential<'_> {
    #[inline(always)]
    fn run<V: Lanes>(mut self, zero: V) {
        let (n, energies) = (self.damping.len(), self.energies);
        let pitch = n.next_multiple_of(TILE);
        for start in (0..n).step_by(V::WIDTH) {
            let first = zero.load(&energies[start..]);
            if energies.len() == pitch {
                let (sin, cos) = full::sin_cos(first * -self.half);
                self.put(0, start, cos, sin);
                continue;
            }
            // With V = mean + b·σ, this is exp(−i mean half) (cos |b| half − i b̂·σ sin |b| half).
            let second = zero.load(&energies[pitch + start..]);
            let x = zero.load(&energies[2 * pitch + start..]);
            let y = zero - zero.load(&energies[3 * pitch + start..]);
            let z = (first - second) * 0.5;
            let size = (x * x + y * y + z * z).sqrt();
            let (im, re) = full::sin_cos((first + second) * (-0.5 * self.half));
            let (sin, cos) = full::sin_cos(size * self.half);
            let ratio = sin / size.max(f64::MIN_POSITIVE);
            let (x, y, z) = (x * ratio, y * ratio, z * ratio);
            let entries = [(cos, zero - z), (zero - y, zero - x), (y, zero - x), (cos, z)];
            for (entry, (a, b)) in entries.into_iter().enumerate() {
                self.put(entry, start, re * a - im * b, re * b + im * a);
            }
        }
    }
}
