//! The stepping kernel, run with the GIL released.

use numpy::PyArray1;
use pyatom_core::{self as core, Bins, Output, Request, Rows, Settings, Speculation};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::array::{Flat, Numbers};
use crate::batch::Batch;
use crate::state::Wave;
use crate::watch::watched;
use crate::{exception, isa};

#[pyclass(frozen, module = "pyatom._core")]
pub struct Kernel(core::Kernel);

/// The attributes of `pyatom._engine.task.Task` that the kernel reads.
#[derive(FromPyObject)]
struct Task<'py> {
    walkers: Numbers<'py>,
    seed: u128,
    first_trajectory: u64,
    step: u64,
    stops: Vec<u64>,
    /// Each histogram's coordinate, its two ends, and its bins.
    axes: Vec<(String, f64, f64, u32)>,
    rows: Option<(u64, u64, Vec<String>)>,
    noise: Option<Numbers<'py>>,
    threads: usize,
}

impl Task<'_> {
    fn request(&self) -> PyResult<Request<'_>> {
        let bins = match self.axes[..] {
            [] => None,
            [(_, _, r_max, radial), (.., polar), (.., azimuthal)] => {
                Some(Bins::new(r_max, [radial, polar, azimuthal]))
            }
            _ => return Err(PyValueError::new_err("this kernel counts r, theta and phi")),
        };
        let rows = |(first_step, every, columns)| Rows { first_step, every, columns };
        Ok(Request {
            interpret: false,
            offsets: &[],
            seed: self.seed,
            first_trajectory: self.first_trajectory,
            step: self.step,
            stops: &self.stops,
            bins,
            rows: self.rows.clone().map(rows),
            noise: self.noise.as_ref().map(Numbers::records).transpose()?,
            threads: self.threads,
        })
    }

    /// A copy, which leaves the caller's as they were, should this slice be given up.
    fn walkers(&self) -> PyResult<Vec<f64>> {
        Ok(self.walkers.values()?.to_vec())
    }
}

/// Walkers, totals, histograms and rows.
type Advanced<'py> = (Flat<'py>, Flat<'py>, Flat<'py, u64>, Option<Batch>);

fn advanced(py: Python<'_>, walkers: Vec<f64>, output: Output) -> Advanced<'_> {
    let histograms = PyArray1::from_vec(py, output.histograms);
    let [walkers, totals] = [walkers, output.totals].map(|flat| PyArray1::from_vec(py, flat));
    (walkers, totals, histograms, output.rows.map(Batch))
}

#[pymethods]
impl Kernel {
    #[new]
    fn new(
        wave: &Wave,
        stepper: &str,
        dt: f64,
        caps: Vec<f64>,
        diffusion: f64,
        radial_noise: bool,
    ) -> PyResult<Self> {
        let variants: Vec<_> =
            caps.into_iter().map(|v_max| Settings { dt, v_max, diffusion, radial_noise }).collect();
        core::method::kernel(stepper, &wave.0, &variants).map(Self).map_err(exception)
    }

    /// The names of a walker's numbers, in order.
    #[getter]
    fn layout(&self) -> Vec<String> {
        self.0.layout().to_vec()
    }

    /// The names of the totals that `advance` gives, in order.
    #[getter]
    fn totals(&self) -> Vec<&str> {
        self.0.totals().to_vec()
    }

    /// What a row can hold beside `trajectory`, `step` and `t`.
    #[getter]
    fn columns(&self) -> Vec<&str> {
        self.0.columns().to_vec()
    }

    fn start<'py>(&self, py: Python<'py>, starts: Numbers) -> PyResult<Flat<'py>> {
        Ok(PyArray1::from_vec(py, self.0.start(starts.records()?)))
    }

    fn advance<'py>(&self, py: Python<'py>, task: Task) -> PyResult<Advanced<'py>> {
        let (isa, mut walkers, request) = (isa()?, task.walkers()?, task.request()?);
        let output =
            py.detach(|| self.0.advance(isa, &mut walkers, &request)).map_err(exception)?;
        Ok(advanced(py, walkers, output))
    }

    /// The steps that paths take to merge, if `advance_in_stretches` should be the quicker.
    fn merging(&self, py: Python<'_>, task: Task, poll: Py<PyAny>) -> PyResult<Option<u64>> {
        let (isa, walkers, request) = (isa()?, task.walkers()?, task.request()?);
        watched(py, &poll, |give_up| self.0.coalescence(isa, &walkers, &request, give_up))
    }

    /// `advance` in many stretches at once, and whether that paid.
    fn advance_in_stretches<'py>(
        &self,
        py: Python<'py>,
        task: Task,
        merging: u64,
        poll: Py<PyAny>,
    ) -> PyResult<(Advanced<'py>, bool)> {
        let (isa, mut walkers, request) = (isa()?, task.walkers()?, task.request()?);
        let Speculation { output, quicker: paid } = watched(py, &poll, |give_up| {
            self.0.speculate(isa, &mut walkers, &request, merging, give_up)
        })?;
        Ok((advanced(py, walkers, output), paid))
    }
}
