//! Frames of a field on a grid, to be bound to tapes.

use std::sync::Arc;

use numpy::{Complex64, PyArray1};
use pyatom_core::tape::spline::{self, Axis, Ends};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::array::{Flat, Numbers};
use crate::exception;

#[pyclass(frozen, module = "pyatom._core")]
pub struct Frame(Arc<spline::Frame>);

fn axis((low, high, points, kind): (f64, f64, usize, String)) -> PyResult<Axis> {
    let ends = match kind.as_str() {
        "periodic" => Ends::Periodic,
        "sine" => Ends::Sine,
        "midpoint" => Ends::Midpoint,
        "cosine" => Ends::Cosine,
        "closed" => Ends::Closed,
        _ => return Err(PyValueError::new_err(format!("there is no kind of axis {kind:?}"))),
    };
    Axis::new(low, high, points, ends).map_err(exception)
}

#[pymethods]
impl Frame {
    #[new]
    fn new(
        axes: Vec<(f64, f64, usize, String)>,
        values: Numbers,
        factor: Complex64,
        single: bool,
        threads: usize,
    ) -> PyResult<Self> {
        let axes = axes.into_iter().map(axis).collect::<PyResult<_>>()?;
        let (py, values, factor) = (values.py(), values.records()?, [factor.re, factor.im]);
        let frame = py.detach(|| spline::Frame::new(axes, values, factor, single, threads));
        Ok(Self(Arc::new(frame.map_err(exception)?)))
    }

    fn squared_moduli<'py>(&self, py: Python<'py>) -> Flat<'py> {
        PyArray1::from_vec(py, self.0.squared_moduli())
    }
}

#[pyclass(frozen, module = "pyatom._core")]
pub struct Field(pub spline::Field);

#[pymethods]
impl Field {
    #[new]
    fn new(frames: Vec<PyRef<'_, Frame>>, times: Vec<f64>) -> PyResult<Self> {
        let frames = frames.iter().map(|frame| frame.0.clone()).collect();
        spline::Field::new(frames, times).map(Self).map_err(exception)
    }
}
