//! The adaptive kernel, run with the GIL released.

use numpy::PyArray1;
use pyatom_core::adaptive::{self as core, Axis, Clocks, Moment, Pooling, Rule, StepSize};
use pyatom_core::{Request, Rows};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::array::{Flat, Numbers};
use crate::batch::Batch;
use crate::spline::Field;
use crate::tape::Tape;
use crate::watch::watched;
use crate::{exception, interpret, isa};

#[pyclass(frozen, module = "pyatom._core")]
pub struct Program(pub core::Program);

#[pymethods]
impl Program {
    #[new]
    fn new(tape: &Tape, counters: usize, rule: &str, size: [f64; 6]) -> PyResult<Self> {
        let rule = match rule {
            "euler" => Rule::Euler,
            "heun" => Rule::Heun,
            "runge_kutta" => Rule::RungeKutta,
            "metropolis" => Rule::Metropolis,
            "sweep" => Rule::Sweep,
            _ => return Err(PyValueError::new_err(format!("there is no rule {rule:?}"))),
        };
        let [tolerance, ceiling, longest, variance, reach, error] = size;
        let size = StepSize { tolerance, ceiling, longest, variance, reach, error };
        core::Program::new(tape.0.clone(), counters, rule, size).map(Self).map_err(exception)
    }
}

#[pyclass(frozen, module = "pyatom._core")]
pub struct Recorder(core::Recorder);

/// The attributes of `pyatom._engine.task.Task` that the kernel reads.
#[derive(FromPyObject)]
struct Task<'py> {
    walkers: Numbers<'py>,
    seed: u128,
    first_trajectory: u64,
    offsets: Option<Numbers<'py>>,
    step: u64,
    stops: Vec<u64>,
    axes: Vec<(String, f64, f64, usize)>,
    rows: Option<(u64, u64, Vec<String>)>,
    threads: usize,
}

/// The fields of [`Clocks`], with whether each clock keeps the last time in place of its moment.
#[derive(FromPyObject)]
struct ClockTapes<'py>(
    Option<PyRef<'py, Tape>>,
    Option<PyRef<'py, Tape>>,
    Option<PyRef<'py, Tape>>,
    Vec<(bool, PyRef<'py, Tape>)>,
    Option<f64>,
    f64,
);

impl From<ClockTapes<'_>> for Clocks {
    fn from(ClockTapes(stop, integrals, absorption, times, tangent, until): ClockTapes) -> Self {
        let [stop, integrals, absorption] =
            [stop, integrals, absorption].map(|tape| tape.map(|tape| tape.0.clone()));
        let moment = |last| if last { Moment::Last } else { Moment::First };
        let times = times.iter().map(|(last, tape)| (moment(*last), tape.0.clone())).collect();
        Self { stop, integrals, absorption, times, tangent, until }
    }
}

/// The walkers at each stop, the histograms and the rows.
type Advanced<'py> = (Flat<'py>, Flat<'py, u64>, Option<Batch>);

#[pymethods]
impl Recorder {
    #[new]
    fn new(
        program: &Program,
        dt: f64,
        columns: &Tape,
        column_names: Vec<String>,
        coordinates: &Tape,
        pooling: (usize, Vec<f64>, bool, u64),
        clocks: Option<ClockTapes>,
    ) -> PyResult<Self> {
        let columns = (columns.0.clone(), column_names);
        let recorder = core::Recorder::new(program.0.clone(), dt, columns, coordinates.0.clone());
        let (particles, periods, radius, stride) = pooling;
        let pooling = Pooling { particles, periods, radius, stride };
        let recorder = recorder.and_then(|recorder| recorder.with_pooling(pooling));
        let with_clocks = |recorder: core::Recorder| match clocks {
            Some(tapes) => recorder.with_clocks(tapes.into()),
            None => Ok(recorder),
        };
        recorder.and_then(with_clocks).map(Self).map_err(exception)
    }

    fn bind(&self, fields: Vec<PyRef<'_, Field>>) -> PyResult<Self> {
        let fields: Vec<_> = fields.iter().map(|field| field.0.clone()).collect();
        self.0.bind(&fields).map(Self).map_err(exception)
    }

    fn advance<'py>(
        &self,
        py: Python<'py>,
        task: Task,
        poll: Py<PyAny>,
    ) -> PyResult<Advanced<'py>> {
        let offsets = task.offsets.as_ref().map(Numbers::values).transpose()?.unwrap_or_default();
        let offsets: Vec<_> = offsets.iter().map(|offset| *offset as u64).collect();
        let request = Request {
            offsets: &offsets,
            seed: task.seed,
            first_trajectory: task.first_trajectory,
            step: task.step,
            stops: &task.stops,
            rows: task.rows.map(|(first_step, every, columns)| Rows { first_step, every, columns }),
            threads: task.threads,
            interpret: interpret()?,
            ..Request::default()
        };
        let axes: Vec<_> =
            task.axes.iter().map(|&(_, low, high, bins)| Axis { low, high, bins }).collect();
        let (isa, walkers) = (isa()?, task.walkers.values()?.to_vec());
        let found =
            watched(py, &poll, |give_up| self.0.advance(isa, &walkers, &request, &axes, give_up))?;
        let (walkers, counts) = (found.walkers, found.histograms);
        Ok((PyArray1::from_vec(py, walkers), PyArray1::from_vec(py, counts), found.rows.map(Batch)))
    }
}
