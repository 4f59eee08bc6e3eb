//! The Slater–Jastrow wavefunction of a molecule, Ψ = exp(J) Σ c D↑ D↓, with a path in each lane.
//!
//! Every operation is then a whole vector, however small the matrices are.

mod algebra;
mod correlation;
mod determinants;
mod evaluation;
mod jastrow;
mod jastrow_terms;
mod orbitals;
mod sweep;
mod table;

use std::cell::Cell;

use bumpalo::Bump;
use determinants::Determinants;
use evaluation::Evaluation;
use jastrow::Jastrow;
use orbitals::Centre;
use table::Table;

use crate::error::Result;
use crate::isa::{Isa, Shape, Task};
use crate::lanes::{Lanes, Row};
use crate::real::Precision;

/// The results that come first: log |Ψ| and the sign of Ψ.
const VALUES: usize = 2;
/// Then come Δψ/ψ, the potential energy and the rate of steps, and after these all of ∇ψ/ψ.
const SCALARS: usize = VALUES + 3;

thread_local! {
    /// Room for a call's work. The allocator would ask the system for it anew each time.
    static ARENA: Cell<Bump> = Cell::default();
}

/// What is done after Ψ has been evaluated at the electrons' places, and adds further results.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Sequel {
    Nothing,
    /// Takes a standard normal for each coordinate, a uniform number, the size of a kick, and 1 if
    /// a move may cross a node or else 0. It gives the next places, the share of the moves that were
    /// accepted, and the nodes crossed.
    Sweep,
    /// Gives, for each of J's coefficients, the derivatives of J and of the local energy in it.
    JastrowTerms,
}

/// A checked wavefunction. The electrons with spin up come first.
#[derive(Debug)]
pub struct Molecule {
    centres: Vec<Centre>,
    determinants: Determinants,
    jastrow: Option<Jastrow>,
}

/// One use of a molecule, on the first `lanes` lanes.
pub struct Call<'a> {
    pub sequel: Sequel,
    /// Without this, the results that need Ψ's derivatives are left as they are.
    pub derivatives: bool,
    /// The rows that hold the inputs.
    pub entries: &'a [usize],
    pub registers: &'a [Row],
    pub results: &'a mut [Row],
    pub lanes: usize,
}

impl Molecule {
    /// Reads the numbers that `pyatom.states._molecules.table` writes.
    pub fn new(numbers: &[f64]) -> Result<Self> {
        let table = &mut Table::new(numbers);
        let centres = table.list(Centre::read)?;
        let determinants = Determinants::read(table, centres.iter().map(Centre::functions).sum())?;
        let jastrow = table.optional(|table| Jastrow::read(table, centres.len()))?;
        table.require(table.is_spent() && determinants.electrons() > 0)?;
        Ok(Self { centres, determinants, jastrow })
    }

    fn axes(&self) -> usize {
        3 * self.determinants.electrons()
    }

    /// The numbers of a call's inputs and results.
    pub fn sizes(&self, sequel: Sequel) -> (usize, usize) {
        let (axes, terms) = (self.axes(), self.jastrow.as_ref().map_or(0, Jastrow::terms));
        match sequel {
            Sequel::Nothing => (axes, SCALARS + axes),
            Sequel::Sweep => (2 * axes + 3, SCALARS + 2 * axes + 2),
            Sequel::JastrowTerms => (axes, SCALARS + axes + 2 * terms),
        }
    }

    /// Whether the result of this number needs Ψ's derivatives.
    pub fn needs_derivatives(&self, sequel: Sequel, result: usize) -> bool {
        result >= VALUES && (sequel != Sequel::Sweep || result < SCALARS + self.axes())
    }

    /// About as many instructions of a tape would take as long as an evaluation.
    pub fn work(&self) -> usize {
        let electrons = self.determinants.electrons();
        let orbitals: usize = self.centres.iter().map(Centre::work).sum();
        let pairs = self.jastrow.as_ref().map_or(8 * electrons, |own| own.work(electrons));
        (electrons * (orbitals + pairs) + self.determinants.work()) / 3
    }

    pub fn run(&self, isa: Isa, call: Call) {
        let mut arena = ARENA.take();
        arena.reset();
        let wide = 2 * call.lanes > isa.width(Shape::Wide, Precision::F64);
        if wide {
            isa.run_wide::<f64>(Run(self, &arena, call));
        } else {
            isa.run_narrow::<f64>(Run(self, &arena, call));
        }
        ARENA.set(arena);
    }
}

struct Run<'a>(&'a Molecule, &'a Bump, Call<'a>);

impl Task for Run<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self(molecule, arena, Call { sequel, derivatives, entries, registers, results, lanes }) =
            self;
        let (mut evaluation, axes) = (Evaluation::new(arena, zero, molecule), molecule.axes());
        let (inputs, outputs) = (
            arena.alloc_slice_fill_copy(entries.len(), zero),
            arena.alloc_slice_fill_copy(results.len(), zero),
        );
        for first in (0..lanes).step_by(V::WIDTH) {
            for (input, entry) in inputs.iter_mut().zip(entries) {
                *input = zero.load(&registers[*entry].0[first..]);
            }
            let (places, noise) = inputs.split_at(axes);
            let (local, further) = outputs.split_at_mut(SCALARS + axes);
            evaluation.evaluate(places.as_chunks().0, derivatives, local);
            match sequel {
                Sequel::Nothing => {}
                Sequel::Sweep => {
                    let triples = noise.as_chunks().0;
                    evaluation.sweep(&triples[..axes / 3], triples[axes / 3], further);
                }
                Sequel::JastrowTerms => {
                    evaluation.jastrow_terms(local[SCALARS..].as_chunks().0, further);
                }
            }
            for (output, row) in outputs.iter().zip(results.iter_mut()) {
                output.store(&mut row.0[first..]);
            }
        }
    }
}
