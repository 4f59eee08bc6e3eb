//! The solver of a driven atom. Complex arrays come in as their real views.

use std::sync::Arc;

use numpy::{Complex64, PyArray1};
use pyatom_core::partial_waves::{self, BANDS, Equation, Evolution, Propagator};
use pyo3::prelude::*;

use crate::array::{Flat, Numbers};
use crate::{exception, isa};

#[pyclass(frozen, module = "pyatom._core")]
pub struct PartialWavePropagator(Arc<Propagator>);

#[pymethods]
impl PartialWavePropagator {
    #[new]
    fn new(
        radii: Numbers,
        couplings: Numbers,
        hamiltonian: Numbers,
        overlap: Numbers,
        dt: f64,
    ) -> PyResult<Self> {
        let rows = hamiltonian.records::<{ 2 * BANDS }>()?.iter();
        let rows: Vec<_> = rows
            .map(|row| std::array::from_fn(|j| Complex64::new(row[2 * j], row[2 * j + 1])))
            .collect();
        let equation = Equation {
            radii: radii.values()?,
            couplings: couplings.values()?,
            hamiltonian: &rows,
            overlap: overlap.records()?,
            dt,
        };
        let propagator = radii.py().detach(|| Propagator::new(&equation)).map_err(exception)?;
        Ok(Self(Arc::new(propagator)))
    }
}

#[pyclass(module = "pyatom._core")]
pub struct PartialWaveEvolution(Evolution, Arc<Propagator>);

#[pymethods]
impl PartialWaveEvolution {
    #[new]
    fn new(propagator: &PartialWavePropagator, psi: Numbers, threads: usize) -> PyResult<Self> {
        let psi: Vec<_> = psi.records()?.iter().map(|[re, im]| Complex64::new(*re, *im)).collect();
        let evolution = Evolution::new(&propagator.0, &psi, isa()?, threads).map_err(exception)?;
        Ok(Self(evolution, propagator.0.clone()))
    }

    fn advance(&mut self, fields: Numbers) -> PyResult<()> {
        let values = fields.values()?;
        fields.py().detach(|| self.0.advance(&self.1, values)).map_err(exception)
    }

    fn psi<'py>(&self, py: Python<'py>) -> Flat<'py, Complex64> {
        PyArray1::from_vec(py, self.0.psi(&self.1))
    }

    fn on_angles<'py>(
        &self,
        scales: Numbers<'py>,
        harmonics: Numbers<'py>,
    ) -> PyResult<Flat<'py, Complex64>> {
        let (py, scales, harmonics) = (scales.py(), scales.values()?, harmonics.values()?);
        let sums = py.detach(|| partial_waves::on_angles(&self.0, &self.1, scales, harmonics));
        Ok(PyArray1::from_vec(py, sums.map_err(exception)?))
    }
}
