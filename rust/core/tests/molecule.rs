//! A molecule on a tape has the same bits everywhere, and a damaged one is refused.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use pyatom_core::tape::{Listing, OPERATIONS, Tape};
use pyatom_core::{Isa, Result};

const AXES: usize = 9;
/// The inputs and the results of each sequel.
const SIZES: [(usize, usize); 3] =
    [(AXES, 5 + AXES), (2 * AXES + 3, 7 + 2 * AXES), (AXES, 5 + AXES + 2 * (14 + 32))];

/// Numbers between −1 and 1, with no pattern that matters here.
fn scattered(count: usize, first: usize) -> impl Iterator<Item = f64> {
    (first..first + count).map(|n| (n * n * 7919 % 2003) as f64 / 1001.5 - 1.0)
}

/// Two centres with an s and a d shell each, three electrons in two determinants, and a factor.
fn table() -> Vec<f64> {
    let mut numbers = vec![2.0];
    for z in [-0.7, 0.7] {
        numbers.extend([0.0, 0.0, z, 2.0, 0.4, 2.0, 0.5, 30.0, 2.0]);
        numbers.extend([0.0, 2.0, 0.0, 0.7, 1.0, 0.2, 1.0].into_iter().chain(scattered(7, 1)));
        numbers.extend([2.0, 1.0, 0.0, 0.3, 0.0]);
    }
    numbers
        .extend([2.0, 3.0].into_iter().chain(scattered(42, 10)).chain([2.0, 0.0, 1.0, 0.0, 2.0]));
    numbers.extend([1.0, 1.0].into_iter().chain(scattered(14, 60)).chain([1.0, 0.0]));
    numbers.extend([2.0, 0.0, 0.0, 0.9, 1.0, 0.0, -0.4]);
    numbers.extend([1.0, 1.2].into_iter().chain(scattered(14, 80)).chain([1.0]));
    numbers.extend(scattered(32, 100).chain([2.0, 0.0, 0.0, 1.0, 0.0]));
    numbers
}

fn tape(table: Vec<f64>, sequel: usize) -> Result<Tape> {
    let number = |name| OPERATIONS.iter().position(|(own, _)| *own == name).unwrap() as u32;
    let (inputs, results) = (SIZES[sequel].0 as u32, SIZES[sequel].1 as u32);
    let mut code: Vec<_> = (0..inputs).map(|input| [number("entry"), 0, input, 0, 0, 0]).collect();
    code.push([number("molecule"), inputs, sequel as u32, 0, 0, 0]);
    code.extend((0..results).map(|k| [number("molecular"), inputs + 1 + k, k, inputs, 0, 0]));
    let stages = vec![(code.len(), (inputs + 1..=inputs + results).collect())];
    let constants = (0..results).map(f64::from).collect();
    Tape::new(Listing { inputs: inputs as usize, code, constants, tables: vec![table], stages })
}

#[test]
fn a_lane_has_the_same_bits_on_every_instruction_set_and_beside_any_others() {
    let mut digest = 0u64;
    for (sequel, (inputs, _)) in SIZES.into_iter().enumerate() {
        let tape = tape(table(), sequel).unwrap();
        let points: Vec<_> = scattered(43 * inputs, 200).map(|x| x * x * x * 2.0 + 0.1).collect();
        let alone =
            points.chunks(inputs).flat_map(|own| tape.evaluate(Isa::Scalar, own, 1, 1).unwrap());
        let expected: Vec<_> = alone.collect();
        assert!(expected.iter().all(|value| value.is_finite()));
        for isa in Isa::available() {
            for count in [2, 43] {
                let found = tape.evaluate(isa, &points[..count * inputs], count, 1).unwrap();
                assert_eq!(found, expected[..found.len()], "{}", isa.name());
            }
        }
        digest = expected.iter().fold(digest, |sum, x| sum.rotate_left(7) ^ (x + 0.0).to_bits());
    }
    assert_eq!(digest, 14694724255340554671, "a change of these bits must raise KERNEL_VERSION");
}

#[test]
fn a_table_that_is_cut_short_or_too_long_is_refused() {
    let whole = table();
    assert!((1..whole.len()).all(|length| tape(whole[..length].to_vec(), 0).is_err()));
    assert!(tape([whole, vec![0.0]].concat(), 0).is_err());
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), cases: 2000, ..Config::default() })]
    #[test]
    fn an_altered_table_is_refused_or_runs(
        place in 0..table().len(),
        value in prop::sample::select(&[-1.0, 0.0, 0.5, 1.0, 2.0, 3.0, 5.0, 1e300][..]),
        sequel in 0..SIZES.len(),
    ) {
        let mut altered = table();
        altered[place] = value;
        if let Ok(tape) = tape(altered, sequel) {
            let point: Vec<_> = scattered(SIZES[sequel].0, 3).collect();
            prop_assert_eq!(tape.evaluate(Isa::Scalar, &point, 1, 1)?.len(), SIZES[sequel].1);
        }
    }
}
