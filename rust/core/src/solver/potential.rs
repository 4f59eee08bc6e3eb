//! The potential on the grid, which is static or is a tape of the time.

use super::MAX_COMPONENTS;
use super::factor::{Entries, Factor};
use super::sweep::Workspace;
use crate::error::{Result, require};
use crate::isa::Isa;
use crate::tape::{TILE, Tape};

/// V − iW. V is a Hermitian matrix, whose entries are multiples of a few functions; W is diagonal.
pub struct Potential {
    /// The functions or their static parts, of the shape (function, axes...).
    pub values: Vec<f64>,
    /// V is block diagonal, and each component of ψ belongs to one block.
    pub blocks: Vec<Block>,
    /// exp(−W dt/2) of the edges, at the points of each axis. A point takes their product.
    pub damping: Vec<Vec<f64>>,
    /// What is added to `values` at each step.
    pub driven: Option<Driven>,
}

/// A Hermitian matrix on the diagonal of V, where it may stand several times.
pub struct Block {
    /// For each time, the components that it couples, ascending.
    pub groups: Vec<Vec<usize>>,
    /// A function and its multiple for each diagonal entry, and then for the real and the imaginary
    /// part of each entry above the diagonal, row by row.
    pub terms: Vec<(usize, f64)>,
    /// The function that is W of each row, if V absorbs.
    pub losses: Vec<usize>,
}

/// A potential that depends on the time.
pub struct Driven {
    /// From the coordinates and the time to the functions.
    pub tape: Tape,
    /// So many of them come first and are diagonal entries.
    pub diagonals: usize,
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

impl Potential {
    pub(super) fn components(&self) -> usize {
        self.blocks.iter().flat_map(|block| &block.groups).map(Vec::len).sum()
    }

    /// Whether the blocks are square, use only so many functions, and share out the components.
    fn is_whole(&self, functions: usize) -> bool {
        let mut all: Vec<_> = self.blocks.iter().flat_map(|block| block.groups.concat()).collect();
        all.sort_unstable();
        let sound = |Block { groups, terms, losses }: &Block| {
            let fits = |group: &Vec<usize>| group.is_sorted() && group.len().pow(2) == terms.len();
            let (diagonal, known) = (terms.len().isqrt(), |term: &(_, _)| term.0 < functions);
            let plain = terms[..diagonal].iter().all(|term| term.1 == 1.0);
            diagonal > 0
                && plain
                && terms.iter().all(known)
                && (losses.is_empty() || losses.len() == diagonal)
                && losses.iter().all(|loss| *loss < functions)
                && !groups.is_empty()
                && groups.iter().all(fits)
        };
        all.iter().copied().eq(0..all.len()) && self.blocks.iter().all(sound)
    }

    /// Checks the shapes, and returns the factors, of the shape (line, block). A driven potential's
    /// are made at each step.
    pub(super) fn factors(&mut self, isa: Isa, shape: &[usize], dt: f64) -> Result<Vec<Factor>> {
        let points: usize = shape.iter().product();
        let width = self.values.len() / points;
        require(self.values.len() == width * points, "the potential does not fit the grid")?;
        require((1..=MAX_COMPONENTS).contains(&self.components()), "ψ has 1 to 16 components")?;
        require(self.is_whole(width), "the potential does not fit its blocks")?;
        let fits = |axes: &[Vec<f64>]| axes.iter().map(Vec::len).eq(shape.iter().copied());
        require(fits(&self.damping), "the absorber does not fit the grid")?;
        let (lines, blocks) = (points / shape[shape.len() - 1], self.blocks.len());
        let mut factors = vec![Factor::default(); lines * blocks];
        if let Some(Driven { tape, nodes, stencil, .. }) = &self.driven {
            let matches = tape.inputs() == shape.len() + 1 && tape.stages() == 1;
            require(matches && tape.outputs(0).len() == width, "the tape is not the potential")?;
            let inside = stencil.points.last().is_none_or(|last| *last < points);
            let whole = stencil.offsets.len() == shape.len() * stencil.weights.len();
            let valid = fits(nodes) && stencil.points.is_sorted() && inside && whole;
            require(valid, "the potential's points do not fit the grid")?;
        } else {
            let mut workspace = Workspace::default();
            for (line, own) in factors.chunks_mut(blocks).enumerate() {
                self.refresh(isa, line, (0.0, dt), own, &mut workspace);
            }
            self.values = Vec::new();
        }
        Ok(factors)
    }

    /// Computes the factors of one line along the last axis, at a time.
    pub(super) fn refresh(
        &self,
        isa: Isa,
        line: usize,
        (time, dt): (f64, f64),
        factors: &mut [Factor],
        workspace: &mut Workspace,
    ) {
        let damping = &self.damping[self.damping.len() - 1];
        let (n, pitch) = (damping.len(), damping.len().next_multiple_of(TILE));
        let points: usize = self.damping.iter().map(Vec::len).product();
        workspace.energies.clear();
        workspace.energies.resize(self.values.len() / points * pitch, 0.0);
        if let Some(driven) = &self.driven {
            driven.evaluate(isa, line, time, workspace);
        }
        for (sums, own) in workspace.energies.chunks_mut(pitch).zip(self.values.chunks(points)) {
            sums.iter_mut().zip(&own[line * n..][..n]).for_each(|(sum, value)| *sum += value);
        }
        let across = across(&self.damping, line).map(|(_, damping)| damping).product();
        for (Block { terms, losses, .. }, factor) in self.blocks.iter().zip(factors) {
            let entries = Entries { terms, functions: &workspace.energies, points: n };
            factor.set(isa, entries, (damping, across), dt / 2.0);
            factor.absorb(isa, entries, losses, dt / 2.0);
        }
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
    /// Writes the functions along a line to the workspace's energies, one after another.
    fn evaluate(&self, isa: Isa, line: usize, time: f64, workspace: &mut Workspace) {
        let Workspace { registers: file, energies, .. } = workspace;
        if file.is_empty() {
            *file = self.tape.registers();
        }
        let (last, outputs) = (self.nodes.len() - 1, self.tape.outputs(0));
        let (nodes, pitch) = (&self.nodes[last], energies.len() / outputs.len());
        let capped = |entry: usize, value: f64| {
            if entry < self.diagonals && value > self.ceiling { self.ceiling } else { value }
        };
        file[last + 1].0.fill(time);
        across(&self.nodes, line).for_each(|(axis, node)| file[axis].0.fill(node));
        for (tile, nodes) in nodes.chunks(TILE).enumerate() {
            file[last].0[..nodes.len()].copy_from_slice(nodes);
            self.tape.run(isa, file, 1, nodes.len());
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
            energies[place..].iter_mut().step_by(pitch).for_each(|sum| *sum = 0.0);
            for (tile, shares) in weights.chunks(TILE).enumerate() {
                for (axis, node) in across(&self.nodes, line).chain([(last, nodes[place])]) {
                    let offsets = &offsets[axis * weights.len() + tile * TILE..][..shares.len()];
                    file[axis].0.iter_mut().zip(offsets).for_each(|(x, by)| *x = node + by);
                }
                self.tape.run(isa, file, 1, shares.len());
                for (entry, output) in outputs.iter().enumerate() {
                    let terms = shares.iter().zip(&file[*output].0);
                    let terms = terms.map(|(share, v)| share * capped(entry, *v));
                    energies[entry * pitch + place] += terms.sum::<f64>();
                }
            }
        }
    }
}
