//! Histograms of r, θ and φ, pooled over trajectories.

use std::f64::consts::{PI, TAU};

use crate::isa::{Isa, Task};
use crate::lanes::Lanes;
use crate::walker::{Bank, Chart, wrap_azimuth};

/// Histograms count the steps that are multiples of this; their neighbours share a bin anyway.
pub const HISTOGRAM_STRIDE: u64 = 16;

/// Equal bins on [0, `r_max`), [0, π] and [0, 2π), laid end to end.
#[derive(Clone, Copy, Debug)]
pub struct Bins {
    counts: [u32; 3],
    per_unit: [f64; 3],
}

impl Bins {
    /// `counts` bins for r, θ and φ, at least one each.
    pub fn new(r_max: f64, counts: [u32; 3]) -> Self {
        let counts = counts.map(|count| count.max(1));
        let ranges = [r_max, PI, TAU];
        Self { counts, per_unit: std::array::from_fn(|i| f64::from(counts[i]) / ranges[i]) }
    }

    /// The bins of all three coordinates together.
    pub fn total(&self) -> usize {
        self.counts.iter().map(|&count| count as usize).sum()
    }

    /// Counts the first `lanes` of a bank.
    pub(crate) fn add(
        &self,
        isa: Isa,
        histogram: &mut [u64],
        chart: Chart,
        bank: &Bank,
        lanes: usize,
    ) {
        isa.run_single(Count(self, histogram, chart, bank, lanes));
    }

    #[inline(always)]
    fn add_point(&self, histogram: &mut [u64], [r, theta, phi]: [f64; 3]) {
        let [radial, polar, azimuthal] = self.counts;
        let r_bin = (r * self.per_unit[0]) as u32;
        if r_bin < radial {
            histogram[r_bin as usize] += 1;
        }
        let theta_bin = ((theta * self.per_unit[1]) as u32).min(polar - 1);
        histogram[(radial + theta_bin) as usize] += 1;
        let phi_bin = ((wrap_azimuth(phi) * self.per_unit[2]) as u32).min(azimuthal - 1);
        histogram[(radial + polar + phi_bin) as usize] += 1;
    }
}

/// A task only so that rounding is one instruction and not a call.
struct Count<'a>(&'a Bins, &'a mut [u64], Chart, &'a Bank, usize);

impl Task for Count<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, _: V) {
        let Self(bins, histogram, chart, bank, lanes) = self;
        for lane in 0..lanes {
            bins.add_point(histogram, chart.spherical(bank.get(lane)));
        }
    }
}
