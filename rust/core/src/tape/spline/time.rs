//! The weights of the frames about a time, which are cubic Lagrange polynomials.

use super::TIME_SUPPORT;

/// The polynomials of one run of [`TIME_SUPPORT`] frames, and the times that they serve.
#[derive(Clone, Debug)]
struct Run {
    since: f64,
    until: f64,
    /// The time of the second frame, and the inverse of the interval after it.
    origin: f64,
    density: f64,
    /// `[power][frame]`, in powers of the intervals since the origin.
    powers: [[f64; TIME_SUPPORT]; TIME_SUPPORT],
}

impl Run {
    fn new(times: &[f64]) -> Self {
        let (origin, interval) = (times[1], times[2] - times[1]);
        let mut powers = [[0.0; TIME_SUPPORT]; TIME_SUPPORT];
        for frame in 0..TIME_SUPPORT {
            let [own, a, b, c] =
                std::array::from_fn(|k| (times[(frame + k) % TIME_SUPPORT] - origin) / interval);
            let expanded = [-(a * b * c), a * b + b * c + c * a, -(a + b + c), 1.0];
            for (power, coefficient) in powers.iter_mut().zip(expanded) {
                power[frame] = coefficient / ((own - a) * (own - b) * (own - c));
            }
        }
        Self { since: origin, until: times[2], origin, density: 1.0 / interval, powers }
    }
}

/// The runs of some ascending times. The first and the last also serve all times beyond them.
#[derive(Clone, Debug)]
pub(super) struct Runs {
    runs: Vec<Run>,
    /// The first time that lies between the middle frames of a run, and the runs per unit of time.
    origin: f64,
    density: f64,
}

impl Runs {
    /// There are none for a single frame.
    pub fn new(times: &[f64]) -> Option<Self> {
        let mut runs: Vec<_> = times.windows(TIME_SUPPORT).map(Run::new).collect();
        let origin = runs.first()?.since;
        let density = runs.len() as f64 / (runs.last()?.until - origin);
        runs.first_mut()?.since = f64::NEG_INFINITY;
        runs.last_mut()?.until = f64::INFINITY;
        Some(Self { runs, origin, density })
    }

    /// The first of the frames about a time, and their weights.
    #[inline(always)]
    pub fn weigh(&self, t: f64) -> (usize, [f64; TIME_SUPPORT]) {
        // Most frames are evenly spaced, and then this guess is right.
        let mut first = ((t - self.origin) * self.density) as u32 as usize;
        first = first.min(self.runs.len() - 1);
        if !(self.runs[first].since <= t && t < self.runs[first].until) {
            first = self.search(t);
        }
        let Run { origin, density, powers, .. } = &self.runs[first];
        let (since, mut weights) = ((t - origin) * density, powers[TIME_SUPPORT - 1]);
        for power in (0..TIME_SUPPORT - 1).rev() {
            for frame in 0..TIME_SUPPORT {
                weights[frame] = weights[frame].mul_add(since, powers[power][frame]);
            }
        }
        (first, weights)
    }

    #[inline(never)]
    fn search(&self, t: f64) -> usize {
        self.runs[1..].partition_point(|run| run.since <= t)
    }
}
