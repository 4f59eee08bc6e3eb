//! The entry point: a state and a method that advance walkers, on as many threads as asked.

use arrow_array::RecordBatch;

use crate::error::{Error, Result, require};
use crate::histogram::Bins;
use crate::isa::Isa;
use crate::real::Precision;
use crate::rows::{self, Rows};
use crate::schedule::{Job, Span};
use crate::state::{Mixture, Orbital, Wave};
use crate::stepper::{
    Cartesian, Compiled, Depth, Metropolis, Settings, metropolis, precision, spherical,
};
use crate::team::Team;
use crate::walker::{Chart, Position, Totals, Walker};

/// How a step is taken.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Method {
    /// The paper's Euler–Maruyama step, for one orbital.
    Spherical(Depth),
    /// Euler–Maruyama in x, y and z, for any superposition.
    Cartesian,
    /// For a stationary state whose current is a rotation about z.
    Metropolis,
}

enum Model {
    Spherical(Orbital, Depth, Precision),
    Cartesian(Mixture),
    MetropolisOrbital(Orbital),
    MetropolisMixture(Mixture),
}

/// What one call to [`Kernel::advance`] is to do.
#[derive(Clone, Debug, Default)]
pub struct Request<'a> {
    pub seed: u128,
    /// The number of the first walker's trajectory, which selects its noise.
    pub first_trajectory: u64,
    /// The steps that the walkers have taken so far.
    pub step: u64,
    /// The step counts at which to report, ascending. The walkers end at the last.
    pub stops: &'a [u64],
    pub bins: Option<Bins>,
    pub rows: Option<Rows>,
    /// Standard normals for this call's steps, `[trajectory][step]`, in place of ChaCha's.
    pub noise: Option<&'a [[f64; 3]]>,
    /// Zero counts as one.
    pub threads: usize,
}

impl Request<'_> {
    pub(crate) fn steps(&self) -> u64 {
        self.stops.last().map_or(0, |last| last - self.step)
    }
}

/// What a call found.
pub struct Output {
    /// `[trajectory][cap][stop]`, each summed from the run's first step.
    pub totals: Vec<Totals>,
    /// `[stop][bin]`, each counted since the previous stop.
    pub histograms: Vec<u64>,
    pub rows: Option<RecordBatch>,
}

/// A state with a method. It holds nothing that changes.
pub struct Kernel {
    model: Model,
    variants: Vec<Settings>,
}

impl Kernel {
    /// Each trajectory has a walker for each of the `variants`, which share `dt` and their noise.
    pub fn new(wave: &Wave, method: Method, variants: Vec<Settings>) -> Result<Self> {
        require(!variants.is_empty(), "a kernel needs at least one cap")?;
        for &Settings { dt, v_max, diffusion, radial_noise } in &variants {
            require(dt.is_normal() && dt > 0.0 && v_max > 0.0, "dt and v_max must be positive")?;
            require(diffusion.is_finite() && diffusion >= 0.0, "diffusion must not be negative")?;
            let shared = dt == variants[0].dt && diffusion == variants[0].diffusion;
            require(shared, "variants must share dt and diffusion")?;
            let spherical = matches!(method, Method::Spherical(_));
            require(
                radial_noise || spherical,
                "only the spherical stepper can drop the radial noise",
            )?;
        }
        let model = match (method, wave.orbital()) {
            (Method::Spherical(depth), Some(orbital)) => {
                Model::Spherical(orbital.clone(), depth, precision(orbital, depth, &variants))
            }
            (Method::Spherical(_), None) => {
                return Err(Error::Invalid("the spherical stepper takes one orbital".into()));
            }
            (Method::Cartesian, _) => Model::Cartesian(Mixture::new(wave)?),
            (Method::Metropolis, Some(orbital)) => Model::MetropolisOrbital(orbital.clone()),
            (Method::Metropolis, None) => {
                let mixture = Mixture::new(wave)?;
                require(
                    mixture.is_real,
                    "Metropolis needs a stationary state whose current turns about z",
                )?;
                Model::MetropolisMixture(mixture)
            }
        };
        Ok(Self { model, variants })
    }

    /// Walkers, `[trajectory][cap]`, at the given (r, θ, φ).
    pub fn start(&self, starts: &[[f64; 3]]) -> Vec<Walker> {
        let spherical = matches!(self.model, Model::Spherical(..));
        let chart = if spherical { Chart::Spherical } else { Chart::Cartesian };
        starts
            .iter()
            .flat_map(|start| std::iter::repeat_n(chart.walker(*start), self.variants.len()))
            .collect()
    }

    fn stepper(&self, settings: &Settings) -> Box<dyn Compiled + '_> {
        match &self.model {
            Model::Spherical(orbital, depth, precision) => {
                spherical(orbital, *depth, *precision, settings)
            }
            Model::Cartesian(mixture) => Box::new(Cartesian::new(mixture, settings)),
            Model::MetropolisOrbital(orbital) => metropolis(orbital, settings),
            Model::MetropolisMixture(mixture) => Box::new(Metropolis::new(mixture, settings)),
        }
    }

    /// The number of trajectories, if the request fits the walkers.
    fn check(&self, walkers: &[Walker], request: &Request) -> Result<usize> {
        let trajectories = walkers.len() / self.variants.len();
        let whole = trajectories > 0 && walkers.len().is_multiple_of(self.variants.len());
        require(whole, "each trajectory needs one walker for each cap")?;
        let stops = request.stops;
        let ascending = !stops.is_empty() && stops[0] >= request.step && stops.is_sorted();
        require(
            ascending && stops[stops.len() - 1] < 1 << 53,
            "stops must ascend from the current step",
        )?;
        let rows_fit = |rows: &Rows| rows.every > 0 && rows.first_step >= request.step;
        require(
            request.rows.as_ref().is_none_or(rows_fit),
            "rows must lie ahead, at a positive stride",
        )?;
        let needed = (trajectories as u64).saturating_mul(request.steps());
        let noise_fits = request.noise.is_none_or(|noise| noise.len() as u64 == needed);
        require(noise_fits, "the noise must cover every step of every trajectory")?;
        let rounded = matches!(self.model, Model::Spherical(.., Precision::F32));
        require(!rounded || request.noise.is_none(), "this scan cannot take given noise")?;
        Ok(trajectories)
    }

    /// Moves the walkers to the request's last stop.
    pub fn advance(&self, isa: Isa, walkers: &mut [Walker], request: &Request) -> Result<Output> {
        let trajectories = self.check(walkers, request)?;
        let steppers: Vec<_> =
            self.variants.iter().map(|settings| self.stepper(settings)).collect();
        let rows =
            request.rows.as_ref().map_or(0, |rows| rows.count(request.step + request.steps()));
        let job = Job { isa, steppers: &steppers, dt: self.variants[0].dt, request, rows };
        let mut totals = vec![Totals::default(); walkers.len() * request.stops.len()];
        let mut trace = vec![Position::default(); trajectories * rows];

        // Starting threads costs as much as some ten thousand steps, so small calls go without.
        let work = (walkers.len() as u64).saturating_mul(request.steps() + 10);
        let useful = trajectories.max(trace.len() / 10_000).min((work / 10_000) as usize);
        let threads = request.threads.min(useful).max(1);
        let team = Team::new(threads)?;

        let all =
            Span { trajectories: 0..trajectories, walkers, totals: &mut totals, trace: &mut trace };
        let queue = job.queue(all, threads);
        let counted = team.each(|| job.work(&queue));
        drop(queue);
        let histograms =
            (0..counted[0].len()).map(|bin| counted.iter().map(|own| own[bin]).sum()).collect();
        if let Some(index) = walkers.iter().position(|walker| walker.iter().any(|x| !x.is_finite()))
        {
            return Err(Error::NonFinite(
                request.first_trajectory + (index / steppers.len()) as u64,
            ));
        }
        let rows = request.rows.as_ref().map(|rows| rows::batch(&job, rows, &trace, &team));
        Ok(Output { totals, histograms, rows })
    }
}
