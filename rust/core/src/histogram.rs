//! Histograms of r, θ and φ, pooled over trajectories.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use crate::isa::{Isa, Task};
use crate::lanes::{Lanes, MAX_WIDTH};
use crate::math::wrap_angle;

/// The steps between two counts of a histogram. Those in between would share a bin anyway.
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

    /// Counts r, θ and the unwrapped φ in at most the first `lanes`.
    #[inline(always)]
    pub(crate) fn add<V: Lanes>(&self, histogram: &mut [u64], point: [V; 3], lanes: usize) {
        let [r, theta, phi] = point;
        self.add_meridian(histogram, 0, [r, theta], lanes);
        self.add_azimuth(histogram, phi, lanes);
    }

    /// Each lane counts in a histogram that lies `apart` from the last lane's.
    #[inline(always)]
    fn add_meridian<V: Lanes>(
        &self,
        counts: &mut [u64],
        apart: usize,
        point: [V; 2],
        lanes: usize,
    ) {
        let Self { counts: [radial, polar, _], per_unit } = *self;
        let r = (point[0] * per_unit[0]).min(f64::from(radial)).to_array();
        let theta = (point[1] * per_unit[1]).min(f64::from(polar - 1)).to_array();
        for lane in 0..V::WIDTH.min(lanes) {
            if r[lane] < f64::from(radial) {
                counts[lane * apart + r[lane] as u32 as usize] += 1;
            }
            counts[lane * apart + (radial + theta[lane] as u32) as usize] += 1;
        }
    }

    #[inline(always)]
    fn add_azimuth<V: Lanes>(&self, histogram: &mut [u64], phi: V, lanes: usize) {
        let Self { counts: [radial, polar, azimuthal], per_unit } = *self;
        let phi = (wrap_angle(phi) * per_unit[2]).min(f64::from(azimuthal - 1)).to_array();
        for phi in &phi[..V::WIDTH.min(lanes)] {
            histogram[(radial + polar + *phi as u32) as usize] += 1;
        }
    }

    /// Counts the azimuths that [`Counts::PerLane`] deferred, now that their start is known.
    pub(crate) fn add_deferred(
        &self,
        isa: Isa,
        histogram: &mut [u64],
        azimuths: &[f64],
        turned: f64,
    ) {
        isa.run_narrow::<f64>(AddDeferred(*self, histogram, azimuths, turned));
    }
}

struct AddDeferred<'a>(Bins, &'a mut [u64], &'a [f64], f64);

impl Task for AddDeferred<'_> {
    #[inline(always)]
    fn run<V: Lanes>(self, zero: V) {
        let Self(bins, histogram, azimuths, turned) = self;
        let vectors = azimuths.chunks_exact(V::WIDTH);
        let (left, mut last) = (vectors.remainder(), [0.0; MAX_WIDTH]);
        for vector in vectors {
            bins.add_azimuth(histogram, zero.load(vector) + turned, V::WIDTH);
        }
        last[..left.len()].copy_from_slice(left);
        bins.add_azimuth(histogram, zero.load(&last) + turned, left.len());
    }
}

/// The histograms that a group's points go to. Their φ leaves out what earlier blocks have `turned`.
pub(crate) enum Counts<'a> {
    Pooled {
        histogram: &'a mut [u64],
        turned: &'a [f64; MAX_WIDTH],
    },
    /// For lanes whose past is not known yet: r and θ go to `[lane][bin]`, and φ is only stored.
    PerLane {
        histograms: &'a mut [u64],
        azimuths: &'a mut [f64],
    },
}

impl Counts<'_> {
    /// Counts a vector that holds the first of `lanes`.
    #[inline(always)]
    pub fn add<V: Lanes>(&mut self, bins: &Bins, [r, theta, phi]: [V; 3], lanes: Range<usize>) {
        match self {
            Self::Pooled { histogram, turned } => {
                let phi = phi + phi.load(&turned[lanes.start..]);
                bins.add(histogram, [r, theta, phi], lanes.len());
            }
            Self::PerLane { histograms, azimuths } => {
                let own = &mut histograms[lanes.start * bins.total()..];
                bins.add_meridian(own, bins.total(), [r, theta], lanes.len());
                phi.store(&mut azimuths[lanes.start..]);
            }
        }
    }
}
