//! The split-operator solver, which advances a NumPy array in place.

use numpy::{Complex64, PyReadwriteArrayDyn, PyUntypedArrayMethods};
use pyatom_core::solver::{self, Block, Driven, Potential, Stencil, Sweep};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::array::Numbers;
use crate::tape::Tape;
use crate::watch::watched;
use crate::{exception, isa};

/// The axis, whether it has walls, and the multiplier and gauge as pairs of floats.
type SweepParts<'py> = (usize, bool, Numbers<'py>, Numbers<'py>);
/// The groups of components, and the terms.
type BlockParts = (Vec<Vec<usize>>, Vec<(usize, f64)>);
/// The tape, how many of its outputs are diagonal, the nodes of each axis, the ceiling, and the
/// stencil's points, offsets and weights.
type DrivenParts<'py> =
    (PyRef<'py, Tape>, usize, Vec<Vec<f64>>, f64, Vec<usize>, Vec<f64>, Vec<f64>);

#[pyclass(module = "pyatom._core")]
pub struct SplitOperator(solver::SplitOperator);

fn complexes(pairs: &Numbers) -> PyResult<Vec<Complex64>> {
    Ok(pairs.records()?.iter().map(|[re, im]| Complex64::new(*re, *im)).collect())
}

#[pymethods]
impl SplitOperator {
    /// The grid's shape is that of `damping`, which has a list for each axis.
    #[new]
    #[pyo3(signature = (blocks, dt, sweeps, potential, damping, driven, single = false))]
    fn new(
        blocks: Vec<BlockParts>,
        dt: f64,
        sweeps: Vec<SweepParts<'_>>,
        potential: Numbers<'_>,
        damping: Vec<Vec<f64>>,
        driven: Option<DrivenParts<'_>>,
        single: bool,
    ) -> PyResult<Self> {
        let sweep = |(axis, walls, multiplier, gauge): &SweepParts| {
            let (multiplier, gauge) = (complexes(multiplier)?, complexes(gauge)?);
            Ok(Sweep { axis: *axis, walls: *walls, multiplier, gauge })
        };
        let sweeps = sweeps.iter().map(sweep).collect::<PyResult<_>>()?;
        let driven =
            driven.map(|(tape, diagonals, nodes, ceiling, points, offsets, weights)| Driven {
                tape: tape.0.clone(),
                diagonals,
                nodes,
                ceiling,
                stencil: Stencil { points, offsets, weights },
            });
        let shape = damping.iter().map(Vec::len).collect();
        // Any terms past those of a square matrix are the absorbers of its rows.
        let block = |(groups, mut terms): BlockParts| {
            let losses = terms.split_off(terms.len().isqrt().pow(2));
            Block { groups, terms, losses: losses.iter().map(|term| term.0).collect() }
        };
        let blocks = blocks.into_iter().map(block).collect();
        let potential = Potential { values: potential.values()?.to_vec(), blocks, damping, driven };
        let isa = isa()?;
        let built = solver::SplitOperator::new(isa, shape, dt, sweeps, potential);
        let built =
            built.and_then(|own| if single { own.in_single_precision(isa) } else { Ok(own) });
        built.map(Self).map_err(exception)
    }

    fn advance(
        &mut self,
        py: Python<'_>,
        mut psi: PyReadwriteArrayDyn<'_, Complex64>,
        first: u64,
        steps: u64,
        threads: usize,
        poll: Py<PyAny>,
    ) -> PyResult<()> {
        let (isa, psi) = (isa()?, in_place(&mut psi)?);
        watched(py, &poll, |give_up| self.0.advance(isa, psi, (first, steps), threads, give_up))
    }
}

/// The values of an array that is changed where it lies, and so cannot be copied into shape.
fn in_place<'a>(psi: &'a mut PyReadwriteArrayDyn<'_, Complex64>) -> PyResult<&'a mut [Complex64]> {
    if !(psi.is_aligned() && psi.is_c_contiguous()) {
        return Err(PyValueError::new_err("ψ must be aligned and in C order"));
    }
    Ok(psi.as_slice_mut()?)
}
