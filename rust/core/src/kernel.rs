//! The entry point: steppers that advance walkers, on as many threads as asked.

use arrow_array::RecordBatch;

use crate::buffer::Buffer;
use crate::error::{Error, Result, require};
use crate::isa::Isa;
use crate::real::Precision;
use crate::request::Request;
use crate::rows::Columns;
use crate::schedule::{Job, Span};
use crate::stepper::Stepper;
use crate::team::Team;
use crate::time_parallel;
use crate::walker::{BLOCK_STEPS, Layout, SlotArray};
use crate::watch::Watch;

/// The sums, histograms and rows of one call.
pub struct Output {
    /// `[trajectory][cap][stop][total]`, each summed from the run's first step.
    pub totals: Vec<f64>,
    /// `[stop][bin]`, each counted since the previous stop.
    pub histograms: Vec<u64>,
    pub rows: Option<RecordBatch>,
}

/// The result of [`Kernel::speculate`].
pub struct Speculation {
    pub output: Output,
    /// False if so many guesses went wrong that stepping in order would have been quicker.
    pub quicker: bool,
}

/// A state with a method, as [`crate::method::kernel`] makes it. It holds nothing that changes.
pub struct Kernel {
    steppers: Vec<Box<dyn Stepper>>,
    layout: Layout,
    dt: f64,
}

impl Kernel {
    /// Takes a stepper for each cap: at least one, and all of one type.
    pub(crate) fn new(steppers: Vec<Box<dyn Stepper>>, dt: f64) -> Self {
        Self { layout: steppers[0].layout(), steppers, dt }
    }

    /// The names of a walker's numbers, in order.
    pub fn layout(&self) -> &[String] {
        self.layout.names()
    }

    /// The names of [`Output::totals`]. Divided by the number of steps, they are the averages.
    pub fn totals(&self) -> &[&str] {
        self.steppers[0].total_names()
    }

    /// What a row can hold beside `trajectory`, `step` and `t`.
    pub fn columns(&self) -> &[&str] {
        self.steppers[0].observer().map_or(&[], |observer| observer.column_names())
    }

    /// Walkers, `[trajectory][cap][slot]`, at the given (r, θ, φ).
    pub fn start(&self, starts: &[[f64; 3]]) -> Vec<f64> {
        let (len, mut array) = (self.layout.len(), SlotArray::new());
        let mut walkers = vec![0.0; starts.len() * self.steppers.len() * len];
        for (start, own) in starts.iter().zip(walkers.chunks_mut(self.steppers.len() * len)) {
            self.steppers[0].start(*start, &mut array);
            own.chunks_mut(len).for_each(|walker| array.get(0, walker));
        }
        walkers
    }

    /// The number of trajectories, if the request fits the walkers and the steppers.
    fn check(&self, walkers: &[f64], request: &Request) -> Result<usize> {
        let (stepper, each) = (&self.steppers[0], self.steppers.len() * self.layout.len());
        let whole = !walkers.is_empty() && walkers.len().is_multiple_of(each);
        require(whole, "each trajectory needs one walker for each cap, in the kernel's layout")?;
        request.check(walkers.len() / each)?;
        let rounded = stepper.precision() == Precision::F32;
        require(!rounded || request.noise.is_none(), "this scan cannot take given noise")?;
        let observed = request.rows.is_some() || request.bins.is_some();
        require(!observed || stepper.observer().is_some(), "this scan has no rows or histograms")?;
        Ok(walkers.len() / each)
    }

    fn job<'a>(&'a self, isa: Isa, request: &'a Request) -> Job<'a> {
        let Self { steppers, layout, dt } = self;
        Job { isa, steppers, layout, dt: *dt, request, rows: request.row_count() }
    }

    fn find_columns<'a>(&'a self, request: &'a Request) -> Result<Option<Columns<'a>>> {
        let columns = request.rows.as_ref().zip(self.steppers[0].observer());
        columns.map(|(rows, observer)| Columns::new(rows, observer)).transpose()
    }

    /// Allocates the totals and the trace.
    fn allocate(&self, job: &Job, trajectories: usize) -> (Vec<f64>, Buffer) {
        let totals = self.steppers.len() * job.request.stops.len() * self.totals().len();
        let trace = job.rows * self.layout.position_len();
        (vec![0.0; trajectories * totals], Buffer::new(trajectories * trace))
    }

    fn require_finite(&self, walkers: &[f64], request: &Request) -> Result<()> {
        walkers.iter().position(|value| !value.is_finite()).map_or(Ok(()), |index| {
            let trajectory = index / (self.steppers.len() * self.layout.len());
            Err(Error::NonFinite(request.first_trajectory + trajectory as u64))
        })
    }

    /// Moves the walkers to the request's last stop.
    pub fn advance(&self, isa: Isa, walkers: &mut [f64], request: &Request) -> Result<Output> {
        let trajectories = self.check(walkers, request)?;
        let (job, columns) = (self.job(isa, request), self.find_columns(request)?);
        let (mut totals, mut trace) = self.allocate(&job, trajectories);

        // Starting threads costs as much as some ten thousand steps, so small calls go without.
        let count = trajectories * self.steppers.len();
        let work = (count as u64).saturating_mul(request.steps() + 10);
        let useful =
            trajectories.max(trajectories * job.rows / 10_000).min((work / 10_000) as usize);
        let threads = request.threads.min(useful).max(1);
        let team = Team::new(threads)?;

        let trace = trace.values();
        let all = Span { trajectories: 0..trajectories, walkers, totals: &mut totals, trace };
        let queue = job.queue(all, threads);
        let groups = job.all_groups(&queue);
        let histograms = pooled(team.each(|| job.work(&queue)));
        drop(queue);
        self.require_finite(walkers, request)?;
        let rows = columns.map(|columns| columns.batch(&job, trace, &groups, &team));
        Ok(Output { totals, histograms, rows })
    }

    fn can_speculate(&self, request: &Request) -> bool {
        let known = request.noise.is_none() && self.steppers[0].markov_len().is_some();
        known && self.steppers.len() == 1
    }

    /// The coalescence time: about how many steps two paths on the same noise take to become equal.
    ///
    /// It is given only if [`Self::speculate`] should be quicker than [`Self::advance`] for this
    /// request. Finding out takes at most a fortieth of the time of `advance`, and ends when
    /// `give_up` says so.
    pub fn coalescence(
        &self,
        isa: Isa,
        walkers: &[f64],
        request: &Request,
        give_up: &(dyn Fn() -> bool + Sync),
    ) -> Result<Option<Option<u64>>> {
        self.check(walkers, request)?;
        let (job, watch) = (self.job(isa, request), Watch::new(give_up, 1));
        let coalescence =
            self.can_speculate(request).then(|| time_parallel::coalescence(&job, walkers, &watch));
        Ok((!watch.given_up()).then_some(coalescence.flatten()))
    }

    /// Parallel-in-time stepping, which gives the bits of [`Self::advance`].
    ///
    /// It goes from one end of a block to another, and has no stop or row at its start. `coalescence`
    /// changes only the speed. It asks `give_up` now and then, on the calling thread, and if that
    /// says so it returns nothing and leaves the walkers where they were.
    pub fn speculate(
        &self,
        isa: Isa,
        walkers: &mut [f64],
        request: &Request,
        coalescence: u64,
        give_up: &(dyn Fn() -> bool + Sync),
    ) -> Result<Option<Speculation>> {
        let trajectories = self.check(walkers, request)?;
        require(self.can_speculate(request), "this stepper, or given noise, must go in order")?;
        let Request { step, stops, .. } = *request;
        let whole = [step, request.steps()].iter().all(|steps| steps.is_multiple_of(BLOCK_STEPS));
        let flushed = walkers.chunks(self.layout.len()).all(|own| self.layout.is_flushed(own));
        require(whole && flushed, "speculation takes whole blocks")?;
        let ahead = stops[0] > step && request.rows.iter().all(|rows| rows.first_step > step);
        require(ahead, "speculation has no stop or row at its start")?;
        let (job, columns) = (self.job(isa, request), self.find_columns(request)?);
        let threads = request.threads.max(1);
        let (team, watch) = (Team::new(threads)?, Watch::new(give_up, threads));

        let Some(paths) = time_parallel::run_blocks(&job, walkers, coalescence, &watch, &team)
        else {
            return Ok(None);
        };
        let (mut totals, mut trace) = self.allocate(&job, trajectories);
        let trace = trace.values();
        let all = Span { trajectories: 0..trajectories, walkers, totals: &mut totals, trace };
        let histograms = pooled(time_parallel::assemble(&job, paths.blocks, all, &team));
        self.require_finite(walkers, request)?;
        let rows = columns.map(|columns| columns.batch(&job, trace, &vec![1; trajectories], &team));
        Ok(Some(Speculation {
            output: Output { totals, histograms, rows },
            quicker: paths.quicker,
        }))
    }
}

/// Adds up the threads' histograms.
fn pooled(counted: Vec<Vec<u64>>) -> Vec<u64> {
    (0..counted[0].len()).map(|bin| counted.iter().map(|own| own[bin]).sum()).collect()
}
