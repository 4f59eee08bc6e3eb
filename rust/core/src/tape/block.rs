//! Work that suits loops better than single instructions: many entries in, and many results out.

use std::ops::Range;
use std::sync::Arc;

use super::Row;
use super::matrix::{Factorise, Matrix};
use crate::isa::Isa;
use crate::molecule::{Call, Molecule, Sequel};

#[derive(Clone, Debug)]
pub(super) enum Routine {
    Factorise(Matrix),
    /// It takes derivatives only if the tape reads a result that needs them.
    Molecule {
        molecule: Arc<Molecule>,
        sequel: Sequel,
        derivatives: bool,
    },
}

#[derive(Clone, Debug)]
pub(super) struct Block {
    pub routine: Routine,
    /// The registers that it reads.
    pub entries: Vec<usize>,
    /// The rows after the registers that it fills.
    pub results: Range<usize>,
}

impl Routine {
    /// `None` unless the sequel exists, and takes so many entries.
    pub fn of_molecule(molecule: Molecule, sequel: f64, entries: usize) -> Option<Self> {
        let sequels = [(0.0, Sequel::Nothing), (1.0, Sequel::Sweep), (2.0, Sequel::JastrowTerms)];
        let (_, sequel) = sequels.into_iter().find(|(number, _)| *number == sequel)?;
        let (fits, molecule) = (molecule.sizes(sequel).0 == entries, Arc::new(molecule));
        fits.then_some(Self::Molecule { molecule, sequel, derivatives: false })
    }

    pub fn results(&self) -> usize {
        match self {
            Self::Factorise(matrix) => matrix.results(),
            Self::Molecule { molecule, sequel, .. } => molecule.sizes(*sequel).1,
        }
    }
}

impl Block {
    /// Returns the row of a result, if there is one of that number, and notes that it is wanted.
    pub fn want(&mut self, number: usize) -> Option<usize> {
        if let Routine::Molecule { molecule, sequel, derivatives } = &mut self.routine {
            *derivatives |= molecule.needs_derivatives(*sequel, number);
        }
        self.results.clone().nth(number)
    }

    /// About as many instructions of a tape would take as long.
    pub fn work(&self) -> usize {
        match &self.routine {
            Routine::Factorise(matrix) => matrix.work(),
            Routine::Molecule { molecule, .. } => molecule.work(),
        }
    }

    pub fn run(&self, isa: Isa, registers: &[Row], after: &mut [Row], lanes: usize) {
        let (entries, results) = (&self.entries[..], &mut after[self.results.clone()]);
        match self.routine {
            Routine::Factorise(matrix) => {
                isa.run_narrow::<f64>(Factorise { matrix, entries, registers, results, lanes });
            }
            Routine::Molecule { ref molecule, sequel, derivatives } => {
                molecule.run(isa, Call { sequel, derivatives, entries, registers, results, lanes });
            }
        }
    }
}
