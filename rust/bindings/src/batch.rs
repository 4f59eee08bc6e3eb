//! Rows handed to polars through the Arrow PyCapsule interface, without a copy.

use arrow_array::cast::AsArray;
use arrow_array::ffi::to_ffi;
use arrow_array::types::{Float64Type, Int64Type};
use arrow_array::{Array, RecordBatch, StructArray};
use numpy::PyArray1;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use pyo3::types::{PyCapsule, PyDict, PyType};

#[pyclass(frozen, module = "pyatom._core")]
pub struct Batch(pub RecordBatch);

#[pymethods]
impl Batch {
    /// Travels between processes as a dict of NumPy arrays, so that a worker never runs polars.
    fn __reduce__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Bound<'py, PyType>, (Bound<'py, PyDict>,))> {
        let columns = PyDict::new(py);
        for (field, column) in self.0.schema().fields().iter().zip(self.0.columns()) {
            let array = match column.as_primitive_opt::<Int64Type>() {
                Some(integers) => PyArray1::from_slice(py, integers.values()).into_any(),
                None => PyArray1::from_slice(py, column.as_primitive::<Float64Type>().values())
                    .into_any(),
            };
            columns.set_item(field.name(), array)?;
        }
        Ok((columns.get_type(), (columns,)))
    }

    /// The protocol lets a producer ignore the schema that is asked for.
    #[pyo3(signature = (requested_schema = None))]
    fn __arrow_c_array__<'py>(
        &self,
        py: Python<'py>,
        requested_schema: Option<Bound<'py, PyAny>>,
    ) -> PyResult<(Bound<'py, PyCapsule>, Bound<'py, PyCapsule>)> {
        drop(requested_schema);
        let data = StructArray::from(self.0.clone()).into_data();
        let (array, schema) =
            to_ffi(&data).map_err(|error| PyRuntimeError::new_err(error.to_string()))?;
        Ok((
            PyCapsule::new_with_value(py, schema, c"arrow_schema")?,
            PyCapsule::new_with_value(py, array, c"arrow_array")?,
        ))
    }
}
