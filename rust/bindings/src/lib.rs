//! `pyatom._core`: the core crate behind NumPy arrays and Arrow capsules. `_core.pyi` has its types.

mod adaptive;
mod array;
mod assemble;
mod batch;
mod kernel;
mod machine;
mod partial_waves;
mod solver;
mod spline;
mod state;
mod tape;
mod watch;

use pyatom_core::{Error, Isa};
use pyo3::exceptions::{PyFloatingPointError, PyOSError, PyValueError};
use pyo3::prelude::*;

fn exception(error: Error) -> PyErr {
    match error {
        Error::Invalid(_) | Error::Isa { .. } => PyValueError::new_err(error.to_string()),
        Error::NonFinite(_) | Error::Undefined(_) => {
            PyFloatingPointError::new_err(error.to_string())
        }
        Error::Threads(_) => PyOSError::new_err(error.to_string()),
    }
}

fn isa() -> PyResult<Isa> {
    Isa::detect().map_err(exception)
}

/// Whether `PYATOM_JIT` turns the compiler off.
fn interpret() -> PyResult<bool> {
    match std::env::var("PYATOM_JIT").unwrap_or_default().trim() {
        "" | "1" => Ok(false),
        "0" => Ok(true),
        other => Err(PyValueError::new_err(format!("PYATOM_JIT={other} must be 0 or 1"))),
    }
}

#[pymodule]
mod _core {
    use pyatom_core::{Isa, noise};
    use pyo3::prelude::*;

    #[pymodule_export]
    use super::adaptive::{Program, Recorder};
    use super::array::{Flat, flat};
    #[pymodule_export]
    use super::assemble::assemble;
    #[pymodule_export]
    use super::batch::Batch;
    use super::isa;
    #[pymodule_export]
    use super::kernel::Kernel;
    #[pymodule_export]
    use super::machine::{cores, memory};
    #[pymodule_export]
    use super::partial_waves::{PartialWaveEvolution, PartialWavePropagator};
    #[pymodule_export]
    use super::solver::SplitOperator;
    #[pymodule_export]
    use super::spline::{Field, Frame};
    #[pymodule_export]
    use super::state::{Orbital, Sampler, Wave};
    #[pymodule_export]
    use super::tape::Tape;

    #[pymodule_init]
    fn constants(module: &Bound<'_, PyModule>) -> PyResult<()> {
        module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
        module.add("OPTIMISED", !cfg!(debug_assertions))?;
        module.add("KERNEL_VERSION", pyatom_core::KERNEL_VERSION)?;
        module.add("HISTOGRAM_STRIDE", pyatom_core::HISTOGRAM_STRIDE)?;
        module.add("BLOCK_STEPS", pyatom_core::BLOCK_STEPS)?;
        module.add("TOTALS", pyatom_core::TOTALS)?;
        module.add("COLUMNS", pyatom_core::COLUMNS)
    }

    #[pyfunction]
    fn simd() -> PyResult<&'static str> {
        Ok(isa()?.name())
    }

    #[pyfunction]
    fn jit() -> PyResult<bool> {
        Ok(!super::interpret()? && pyatom_core::compiles(isa()?))
    }

    #[pyfunction]
    fn available_simd() -> Vec<&'static str> {
        Isa::available().into_iter().map(Isa::name).collect()
    }

    #[pyfunction]
    fn normals(py: Python<'_>, seed: u128, trajectory: u64, steps: usize) -> PyResult<Flat<'_>> {
        let mut normals = vec![[0.0; 3]; steps];
        noise::normals(isa()?, seed, trajectory, &mut normals);
        Ok(flat(py, normals))
    }

    #[pyfunction]
    fn discard_noise(steps: u64) -> PyResult<u64> {
        Ok(noise::discard(isa()?, 0, steps))
    }
}
