//! Taking walkers through the recorded times. A lane whose path is done takes up the next one.

use std::slice::ChunksMut;
use std::sync::{Arc, Mutex};

use arrow_array::RecordBatch;

use super::clocks::Clocks;
use super::compiled::Code;
use super::histogram::{Axis, Counter, Pooling};
use super::observer::Observer;
use super::order;
use super::program::Program;
use super::rows::Columns;
use super::tile::{LaneSet, Tile};
use super::vector::Vector;
use crate::error::{Error, Result, require};
use crate::isa::Isa;
use crate::request::Request;
use crate::tape::spline::Field;
use crate::tape::{Machine, TILE, Tape};
use crate::team::{Team, lock};
use crate::watch::{UNWATCHED, Watch};

/// A program with what is recorded of its paths, every `dt`. Its steps are compiled once, for
/// all its calls and threads.
///
/// The tapes of the columns and of the histograms' coordinates take the time, the point and the
/// counters.
pub struct Recorder {
    program: Program,
    dt: f64,
    columns: Tape,
    column_names: Vec<String>,
    coordinates: Tape,
    pooling: Pooling,
    clocks: Option<Clocks>,
    code: Arc<Code>,
}

/// What a call found.
pub struct Advanced {
    /// `[trajectory][stop][slot]`.
    pub walkers: Vec<f64>,
    /// `[stop][bin]`, each of the steps from the previous stop to just before this one.
    pub histograms: Vec<u64>,
    pub rows: Option<RecordBatch>,
}

/// One trajectory's part of a call.
struct Path<'a> {
    trajectory: u64,
    start: &'a [f64],
    /// Where its walker goes at the stops still ahead, and its place at the rows.
    stops: ChunksMut<'a, f64>,
    rows: ChunksMut<'a, f64>,
    /// The number of its next stop.
    stop: usize,
    /// The step that it is on its way to, that of its next row, and one before which nothing is kept.
    step: u64,
    row_step: u64,
    next_kept: u64,
    /// The time of that step. A path that was held at the last time is short of it.
    time: f64,
}

impl Path<'_> {
    /// Sets out for the next step. Returns the time to it, and the time at it.
    fn go_on(&mut self, dt: f64, until: f64) -> (f64, f64) {
        let (from, usual) =
            (self.time, [self.step, self.step + 1].map(|step| step as i64 as f64 * dt));
        self.step += 1;
        if from == usual[0] && usual[1] <= until {
            self.time = usual[1];
            return (dt, self.time);
        }
        self.time = usual[1].min(until).max(from);
        (self.time - from, self.time)
    }

    /// Gives all the stops and rows that are still ahead the walker with which the path ended.
    fn finish(&mut self, walker: &[f64]) {
        for record in self.stops.by_ref().chain(&mut self.rows) {
            record.copy_from_slice(&walker[..record.len()]);
        }
        (self.stop, self.row_step) = (usize::MAX, u64::MAX);
    }
}

impl Recorder {
    /// Refuses tapes that do not fit the program.
    pub fn new(
        program: Program,
        dt: f64,
        (columns, column_names): (Tape, Vec<String>),
        coordinates: Tape,
    ) -> Result<Self> {
        require(dt.is_normal() && dt > 0.0, "dt must be positive")?;
        let fits = |tape: &Tape| tape.stages() == 1 && tape.inputs() == 1 + program.place_len();
        require(fits(&columns) && fits(&coordinates), "a record takes the time and the place")?;
        require(columns.outputs(0).len() == column_names.len(), "each column needs a name")?;
        let pooling = Pooling::none(coordinates.outputs(0).len());
        let (clocks, code) = (None, Arc::default());
        Ok(Self { program, dt, columns, column_names, coordinates, pooling, clocks, code })
    }

    /// The same recorder, whose tapes look up these fields. It shares the compiled code.
    pub fn bind(&self, fields: &[Field]) -> Result<Self> {
        let mut program = self.program.clone();
        if let Some(tape) = self.program.drift.as_tape() {
            program.drift = Arc::new(tape.bind(fields.to_vec())?);
        }
        Ok(Self {
            program,
            dt: self.dt,
            columns: self.columns.bind(fields.to_vec())?,
            column_names: self.column_names.clone(),
            coordinates: self.coordinates.clone(),
            pooling: self.pooling.clone(),
            clocks: self.clocks.as_ref().map(|clocks| clocks.bind(fields)).transpose()?,
            code: self.code.clone(),
        })
    }

    /// Counts the particles together, in place of each coordinate by itself.
    pub fn with_pooling(self, pooling: Pooling) -> Result<Self> {
        let coordinates = pooling.particles.saturating_mul(pooling.periods.len());
        let fits = coordinates == self.coordinates.outputs(0).len() && pooling.stride > 0;
        require(fits, "pooled histograms need the coordinates of each particle, and a stride")?;
        Ok(Self { pooling, ..self })
    }

    /// Also keeps clocks along each path. A path that they end stays where it is: its later rows
    /// repeat that place, and it is counted in no histogram.
    pub fn with_clocks(self, clocks: Clocks) -> Result<Self> {
        clocks.check(self.program.axes)?;
        Ok(Self { clocks: Some(clocks), code: Arc::default(), ..self })
    }

    fn walker_len(&self) -> usize {
        let gained = self.clocks.as_ref().map_or(0, |own| own.walker_len(self.program.axes));
        self.program.walker_len() + gained
    }

    /// The number of trajectories, if the request fits the walkers.
    fn check(&self, walkers: &[f64], request: &Request, axes: &[Axis]) -> Result<usize> {
        let (count, rest) = (walkers.len() / self.walker_len(), walkers.len() % self.walker_len());
        require(
            count > 0 && rest == 0,
            "each trajectory needs one walker, in the kernel's layout",
        )?;
        require(request.noise.is_none(), "adaptive steps cannot take given noise")?;
        request.check(count)?;
        let sound = |axis: &Axis| axis.low < axis.high && (1..=1 << 24).contains(&axis.bins);
        let counted = axes.is_empty() || axes.len() == self.pooling.histograms();
        require(counted && axes.iter().all(sound), "each coordinate needs a range and bins")?;
        Ok(count)
    }

    /// Takes the walkers to the request's stops. A long call asks `give_up` now and then, on
    /// the calling thread, and returns nothing if it says so.
    pub fn advance(
        &self,
        isa: Isa,
        walkers: &[f64],
        request: &Request,
        axes: &[Axis],
        give_up: &(dyn Fn() -> bool + Sync),
    ) -> Result<Option<Advanced>> {
        let count = self.check(walkers, request, axes)?;
        let columns = request.rows.as_ref();
        let columns = columns.map(|rows| Columns::new(rows, &self.columns, &self.column_names));
        let columns = columns.transpose()?;
        let (len, place) = (self.walker_len(), self.program.place_len());
        let (each_found, each_trace) = (request.stops.len() * len, request.row_count() * place);
        let (mut found, mut trace) = (vec![0.0; count * each_found], vec![0.0; count * each_trace]);

        let mut traces = trace.chunks_mut(each_trace.max(1));
        let parts = walkers.chunks(len).zip(found.chunks_mut(each_found));
        let paths = parts.enumerate().map(|(index, (start, found))| Path {
            trajectory: request.trajectory(index),
            start,
            stops: found.chunks_mut(len),
            stop: 0,
            rows: traces.next().unwrap_or_default().chunks_mut(place),
            step: request.step,
            next_kept: request.step,
            time: match &self.clocks {
                Some(clocks) => start[self.program.walker_len() + clocks.cause_slot() + 1],
                None => request.step as f64 * self.dt,
            },
            row_step: request.rows.as_ref().map_or(u64::MAX, |rows| rows.first_step),
        });
        let queue = Mutex::new(order::queue(&self.program, paths, |path| path.start));

        let threads = if request.steps() == 0 { 1 } else { request.threads.clamp(1, count) };
        let (team, watch) = (Team::new(threads)?, Watch::new(give_up, threads));
        let lanes = count.div_ceil(threads).min(TILE);
        let next = || lock(&queue).next();
        let work = || match self.program.axes {
            ..=3 => self.work::<[f64; 3]>(isa, request, axes, lanes, &next, &watch),
            4..=6 => self.work::<[f64; 6]>(isa, request, axes, lanes, &next, &watch),
            _ => self.work::<Vec<f64>>(isa, request, axes, lanes, &next, &watch),
        };
        let counted = team.each(|| watch.over(work));
        drop(queue);
        if watch.given_up() {
            return Ok(None);
        }
        // An observable may be undefined where the path is not.
        let own = self.program.walker_len();
        let lost = |walker: &[f64]| !walker[..own].iter().all(|value| value.is_finite());
        if let Some(index) = found.chunks(len).position(lost) {
            return Err(Error::Undefined(request.trajectory(index / request.stops.len())));
        }
        let histograms =
            (0..counted[0].len()).map(|bin| counted.iter().map(|own| own[bin]).sum()).collect();
        let rows = columns.map(|columns| columns.batch(isa, request, self.dt, &trace, &team));
        Ok(Some(Advanced { walkers: found, histograms, rows }))
    }

    /// Works on up to `lanes` paths at a time until none is left, and returns their histograms.
    fn work<'a, P: Vector>(
        &self,
        isa: Isa,
        request: &Request,
        axes: &[Axis],
        lanes: usize,
        next: &dyn Fn() -> Option<Path<'a>>,
        watch: &Watch,
    ) -> Vec<u64> {
        let (program, seed, own) = (&self.program, request.seed, self.program.walker_len());
        let machine = || Machine::new(isa, !request.interpret);
        let mut tile = Tile::new(machine(), (program, self.clocks.as_ref(), &self.code), seed);
        let mut observer =
            self.clocks.as_ref().map(|clocks| Observer::new(machine(), clocks, program, seed));
        let counted = (&self.coordinates, &self.pooling);
        let (mut counter, stride) =
            (Counter::new(machine(), counted, axes, request.stops.len()), self.pooling.stride);
        let (stops, until) =
            (request.stops, self.clocks.as_ref().map_or(f64::INFINITY, |own| own.until));
        let every = request.rows.as_ref().map_or(0, |rows| rows.every);
        let next = || {
            loop {
                let mut path = next()?;
                if self
                    .clocks
                    .as_ref()
                    .is_none_or(|clocks| path.start[own + clocks.cause_slot()] == 0.0)
                {
                    return Some(path);
                }
                path.finish(path.start);
            }
        };
        let load = |tile: &mut Tile, observer: &mut Option<Observer<P>>, lane, path: &Path| {
            tile.load(lane, path.trajectory, path.start, path.time);
            observer.iter_mut().for_each(|observer| observer.load(lane, &path.start[own..]));
        };
        let read = |tile: &mut Tile, observer: &mut Option<Observer<P>>, lane, into: &mut [f64]| {
            tile.read(lane, into);
            observer.iter_mut().for_each(|observer| observer.read(lane, &mut into[own..]));
        };
        let mut paths: Vec<_> = std::iter::from_fn(next).take(lanes).collect();
        for (lane, path) in paths.iter().enumerate() {
            load(&mut tile, &mut observer, lane, path);
        }
        let mut last_walker = vec![0.0; self.walker_len()];
        for attempt in 1usize.. {
            if paths.is_empty() || attempt.is_multiple_of(UNWATCHED) && watch.poll() {
                break;
            }
            observer.iter_mut().for_each(|observer| observer.before_attempt(&tile));
            let at_record = tile.attempt(observer.as_mut().map(|own| &mut own.survey));
            let ended =
                observer.as_mut().map_or(LaneSet::default(), |own| own.after_attempt(&mut tile));
            for lane in at_record | ended {
                let path = &mut paths[lane];
                if path.step == path.next_kept || ended.contains(lane) {
                    if ended.contains(lane) {
                        read(&mut tile, &mut observer, lane, &mut last_walker);
                        path.finish(&last_walker);
                    } else if let Some(observer) = &mut observer {
                        observer.reach(lane, path.time);
                    }
                    if path.step == path.row_step {
                        tile.read(lane, path.rows.next().unwrap_or_default());
                        path.row_step = path.row_step.saturating_add(every);
                    }
                    while stops.get(path.stop) == Some(&path.step) {
                        read(&mut tile, &mut observer, lane, path.stops.next().unwrap_or_default());
                        path.stop += 1;
                    }
                    path.next_kept = path.row_step.min(*stops.get(path.stop).unwrap_or(&0));
                }
                if path.stop < stops.len() {
                    if !axes.is_empty() && (stride == 1 || path.step.is_multiple_of(stride)) {
                        counter.add(
                            path.stop,
                            path.step as i64 as f64 * self.dt,
                            &tile.state,
                            lane,
                        );
                    }
                    let (span, end) = path.go_on(self.dt, until);
                    tile.send(lane, span, end);
                } else if let Some(waiting) = next() {
                    load(&mut tile, &mut observer, lane, &waiting);
                    *path = waiting;
                } else {
                    tile.swap_remove(lane);
                    paths.swap_remove(lane);
                    observer.iter_mut().for_each(|observer| observer.move_lane(paths.len(), lane));
                }
            }
        }
        counter.finish()
    }
}
