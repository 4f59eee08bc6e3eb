//! Tapes, built from bytes, which unlike arrays cannot be misaligned.

use numpy::PyArray1;
use pyatom_core::{Isa, tape};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::array::Flat;
use crate::exception;
use crate::spline::Field;

#[pyclass(frozen, module = "pyatom._core")]
pub struct Tape(pub tape::Tape);

/// Copies bytes into records of `N` bytes each.
fn decode<T, const N: usize>(bytes: &[u8], read: impl Fn([u8; N]) -> T) -> PyResult<Vec<T>> {
    match bytes.as_chunks() {
        (records, []) => Ok(records.iter().copied().map(read).collect()),
        _ => Err(PyValueError::new_err(format!("expected records of {N} bytes"))),
    }
}

fn floats(bytes: &[u8]) -> PyResult<Vec<f64>> {
    decode(bytes, f64::from_le_bytes)
}

#[pymethods]
impl Tape {
    #[classattr]
    const MAX_TABLE_ENTRIES: usize = tape::MAX_TABLE_ENTRIES;

    #[classattr]
    const MAX_ROWS: usize = tape::MAX_ROWS;

    #[classattr]
    const MAX_INSTRUCTIONS: usize = tape::MAX_INSTRUCTIONS;

    #[classattr]
    const MAX_REGISTERS: usize = tape::MAX_REGISTERS;

    #[staticmethod]
    fn operations() -> Vec<(&'static str, &'static str)> {
        tape::OPERATIONS.to_vec()
    }

    #[new]
    fn new(
        inputs: usize,
        code: &[u8],
        constants: &[u8],
        tables: Vec<Bound<'_, pyo3::types::PyBytes>>,
        stages: Vec<(usize, Vec<u32>)>,
    ) -> PyResult<Self> {
        let code = decode(code, |row: [u8; 24]| {
            std::array::from_fn(|i| u32::from_le_bytes(row.as_chunks().0[i]))
        })?;
        let tables =
            tables.iter().map(|table| floats(table.as_bytes())).collect::<PyResult<_>>()?;
        let listing = tape::Listing { inputs, code, constants: floats(constants)?, tables, stages };
        tape::Tape::new(listing).map(Self).map_err(exception)
    }

    fn work(&self) -> usize {
        self.0.work()
    }

    fn bind(&self, fields: Vec<PyRef<'_, Field>>) -> PyResult<Self> {
        let fields = fields.iter().map(|field| field.0.clone()).collect();
        self.0.bind(fields).map(Self).map_err(exception)
    }

    #[pyo3(signature = (points, count, stages, simd=None))]
    fn evaluate<'py>(
        &self,
        py: Python<'py>,
        points: &[u8],
        count: usize,
        stages: usize,
        simd: Option<&str>,
    ) -> PyResult<Flat<'py>> {
        let isa = match simd {
            None => crate::isa()?,
            Some(name) => Isa::available()
                .into_iter()
                .find(|isa| isa.name() == name)
                .ok_or_else(|| PyValueError::new_err(format!("this machine has no {name}")))?,
        };
        let points = floats(points)?;
        let values = py.detach(|| self.0.evaluate(isa, &points, count, stages));
        Ok(PyArray1::from_vec(py, values.map_err(exception)?))
    }
}
