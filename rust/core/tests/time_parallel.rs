//! Parallel-in-time stepping gives the bits of stepping in order, however its guesses fare.

use num_complex::Complex64;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use pyatom_core::{
    BLOCK_STEPS, Bins, BornSampler, COLUMNS, Isa, Kernel, Orbital, Output, Request, Rows, Settings,
    TOTALS, Wave, method,
};

const NEVER: &(dyn Fn() -> bool + Sync) = &|| false;

fn hydrogen(n: u32, l: u32, m: i32) -> Orbital {
    Orbital::hydrogen(n, l, m, 1.0).unwrap()
}

fn sum(a: Orbital, b: Orbital, second: Complex64) -> Wave {
    Wave::new(vec![(a, 0.6.into()), (b, second)]).unwrap()
}

/// A kernel, and walkers that have taken their first block.
fn begun(wave: &Wave, stepper: &str, dt: f64, count: u64) -> (Kernel, Vec<f64>) {
    let settings = Settings { dt, v_max: 137.0, diffusion: 1.0, radial_noise: true };
    let kernel = method::kernel(stepper, wave, &[settings]).unwrap();
    let sampler = BornSampler::new(wave.clone());
    let starts: Vec<_> = (0..count).map(|trajectory| sampler.draw(1, trajectory)).collect();
    let mut walkers = kernel.start(&starts);
    let request = Request { stops: &[BLOCK_STEPS], ..Request::default() };
    kernel.advance(Isa::detect().unwrap(), &mut walkers, &request).unwrap();
    (kernel, walkers)
}

fn bits(values: &[f64]) -> Vec<u64> {
    values.iter().map(|value| value.to_bits()).collect()
}

/// Holds `speculate` to `advance`, and returns what both found and whether speculation was quicker.
fn compare(
    (kernel, begun): &(Kernel, Vec<f64>),
    isa: Isa,
    request: &Request,
    coalescence: u64,
) -> (Output, bool) {
    let (mut expected, mut walkers) = (begun.clone(), begun.clone());
    let reference = kernel.advance(Isa::detect().unwrap(), &mut expected, request).unwrap();
    let speculation =
        kernel.speculate(isa, &mut walkers, request, coalescence, NEVER).unwrap().unwrap();
    assert_eq!(bits(&walkers), bits(&expected));
    assert_eq!(bits(&speculation.output.totals), bits(&reference.totals));
    assert_eq!(speculation.output.histograms, reference.histograms);
    assert!(speculation.output.rows == reference.rows, "the rows differ");
    (reference, speculation.quicker)
}

fn request(stops: &[u64]) -> Request<'_> {
    let bins = Some(Bins::new(12.0, [9, 8, 7]));
    Request { step: BLOCK_STEPS, stops, bins, threads: 2, ..Request::default() }
}

fn model() -> impl Strategy<Value = (Wave, &'static str, f64)> {
    let real = sum(hydrogen(2, 0, 0), hydrogen(2, 1, 0), 0.8.into());
    let complex = sum(hydrogen(2, 0, 0), hydrogen(2, 1, 1), Complex64::new(0.0, 0.8));
    prop::sample::select(vec![
        (hydrogen(1, 0, 0).into(), "spherical", 0.01),
        (hydrogen(2, 1, 0).into(), "spherical", 0.005),
        (hydrogen(2, 0, 0).into(), "spherical", 0.02),
        (hydrogen(4, 2, -1).into(), "spherical", 0.05),
        (hydrogen(2, 1, 1).into(), "metropolis", 0.05),
        (hydrogen(2, 0, 0).into(), "metropolis", 4.0),
        (real.clone(), "metropolis", 0.1),
        (real, "cartesian", 0.05),
        (complex, "cartesian", 0.05),
    ])
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 32,
        max_shrink_iters: 0,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_guess_changes_a_bit(
        (wave, stepper, dt) in model(),
        isa in prop::sample::select(Isa::available()),
        (count, threads, seed) in (1..3u64, 1..4usize, any::<u128>()),
        blocks in 12..24u64,
        coalescence in prop::sample::select(vec![0, 20_000]),
        every in prop::sample::select(vec![5, 16, 1001, BLOCK_STEPS, 50_000]),
        places in prop::collection::vec(0.0..1.0, 0..40),
    ) {
        let (first, end) = (BLOCK_STEPS + 1, (1 + blocks) * BLOCK_STEPS);
        let mut stops = vec![first, 3 * BLOCK_STEPS - 1, 3 * BLOCK_STEPS, 3 * BLOCK_STEPS + 16, end];
        stops.extend(places.iter().map(|place| first + (place * (end - first) as f64) as u64));
        stops.sort_unstable();
        let columns = COLUMNS.map(String::from).to_vec();
        let rows = Some(Rows { first_step: first.next_multiple_of(every), every, columns });
        let request = Request { seed, first_trajectory: 5, rows, threads, ..request(&stops) };
        compare(&begun(&wave, stepper, dt, count), isa, &request, coalescence);
    }
}

/// Some numbers of chains are too many for one vector, and too few for the widest shape.
#[test]
fn any_number_of_chains_on_any_width() {
    let request = Request { threads: 1, ..request(&[3 * BLOCK_STEPS]) };
    for count in [3, 5, 12, 20] {
        let walkers = begun(&hydrogen(1, 0, 0).into(), "spherical", 0.01, count);
        for isa in Isa::available() {
            compare(&walkers, isa, &request, 0);
        }
    }
}

#[test]
fn a_path_that_changes_lobes_still_gains() {
    let walker = begun(&hydrogen(2, 1, 0).into(), "spherical", 0.004, 1);
    let request = Request { threads: 8, ..request(&[600 * BLOCK_STEPS]) };
    let (output, quicker) = compare(&walker, Isa::detect().unwrap(), &request, 60_000);
    let crossings = TOTALS.iter().position(|name| *name == "crossings").unwrap();
    assert!(output.totals[crossings] > 3.0 && quicker);
}

#[test]
fn chains_that_never_coalesce_are_stepped_through_and_reported() {
    let walker = begun(&hydrogen(10, 9, 9).into(), "spherical", 0.001, 1);
    let (isa, request) = (Isa::detect().unwrap(), request(&[40 * BLOCK_STEPS]));
    assert_eq!(walker.0.coalescence(isa, &walker.1, &request, NEVER).unwrap(), Some(None));
    assert!(!compare(&walker, isa, &request, 0).1);
}

#[test]
fn the_probe_foretells_when_two_paths_become_equal() {
    let (kernel, mut near) = begun(&hydrogen(2, 1, 1).into(), "spherical", 0.002, 1);
    let (isa, mut far) = (Isa::detect().unwrap(), near.clone());
    let long = Request { threads: 8, ..request(&[1 << 26]) };
    let foretold = kernel.coalescence(isa, &near, &long, NEVER).unwrap().flatten().unwrap();
    (far[0], far[1]) = (9.0, 0.4);
    let mut step = BLOCK_STEPS;
    while near[..2] != far[..2] && step < 3 * foretold {
        let onward = Request { step, stops: &[step + 1000], ..Request::default() };
        kernel.advance(isa, &mut near, &onward).unwrap();
        kernel.advance(isa, &mut far, &onward).unwrap();
        step += 1000;
    }
    assert!((foretold / 2..2 * foretold).contains(&(step - BLOCK_STEPS)), "{step}, {foretold}");
}

#[test]
fn a_cancelled_speculation_moves_nothing() {
    let (kernel, begun) = begun(&hydrogen(1, 0, 0).into(), "spherical", 0.001, 1);
    let (mut walkers, endless) = (begun.clone(), request(&[1 << 40]));
    let speculation =
        kernel.speculate(Isa::detect().unwrap(), &mut walkers, &endless, 1000, &|| true);
    assert!(speculation.unwrap().is_none() && walkers == begun);
}

#[test]
fn what_must_go_in_order_is_refused() {
    let refused = |(kernel, walkers): &(Kernel, Vec<f64>), request: Request| {
        kernel.speculate(Isa::Scalar, &mut walkers.clone(), &request, 0, NEVER).is_err()
    };
    let whole = request(&[2 * BLOCK_STEPS]);
    let moving = sum(hydrogen(1, 0, 0), hydrogen(2, 1, 0), 0.8.into());
    assert!(refused(&begun(&moving, "cartesian", 0.01, 1), whole.clone()));
    let still = begun(&hydrogen(1, 0, 0).into(), "spherical", 0.01, 1);
    assert!(!refused(&still, whole.clone()));
    assert!(refused(&still, request(&[2 * BLOCK_STEPS + 1])));
    assert!(refused(&still, request(&[BLOCK_STEPS, 2 * BLOCK_STEPS])));
    let noise = vec![[0.0; 3]; BLOCK_STEPS as usize];
    assert!(refused(&still, Request { noise: Some(&noise), ..whole }));
}
