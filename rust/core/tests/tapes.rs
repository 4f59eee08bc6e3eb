//! Tapes and the kernel that runs on them give the recorded bits on every instruction set.
//!
//! `make neon` holds ARM to the same numbers. If one changes, `KERNEL_VERSION` must go up.

mod common;

use common::digest;
use pyatom_core::adaptive::{Axis, Clocks, Drift, Moment, Program, Recorder, Rule, StepSize};
use pyatom_core::tape::{Listing, OPERATIONS, Row, Tape};
use pyatom_core::{Isa, Request};

/// A listing in which every instruction writes a register of its own.
#[derive(Clone)]
struct Draft {
    listing: Listing,
    registers: u32,
}

impl Draft {
    fn new(inputs: u32) -> Self {
        let listing = Listing { inputs: inputs as usize, ..Listing::default() };
        Self { listing, registers: inputs }
    }

    fn register(&mut self) -> u32 {
        self.registers += 1;
        self.registers - 1
    }

    fn constant(&mut self, value: f64) -> u32 {
        self.listing.constants.push(value);
        self.listing.constants.len() as u32 - 1
    }

    fn apply(&mut self, name: &str, operands: &[u32]) -> u32 {
        let number = OPERATIONS.iter().position(|(own, _)| *own == name).unwrap();
        let mut row = [number as u32, self.register(), 0, 0, 0, 0];
        row[2..][..operands.len()].copy_from_slice(operands);
        self.listing.code.push(row);
        row[1]
    }

    fn affine(&mut self, slope: f64, register: u32, level: f64) -> u32 {
        let operands = [self.constant(slope), register, self.constant(level)];
        self.apply("affine", &operands)
    }

    fn end_stage(&mut self, outputs: &[u32]) -> Tape {
        self.listing.stages.push((self.listing.code.len(), outputs.to_vec()));
        Tape::new(self.listing.clone()).unwrap()
    }
}

fn assert_everywhere(name: &str, recorded: u64, numbers: impl Fn(Isa) -> Vec<f64>) {
    for isa in Isa::available() {
        let found = digest(numbers(isa).into_iter().map(f64::to_bits));
        assert!(found == recorded, "{name}, {}: the digest is {found:#018x}", isa.name());
    }
}

#[test]
fn every_operation_at_ordinary_and_extreme_values() {
    let (mut draft, mut outputs) = (Draft::new(2), Vec::new());
    draft.listing.tables.push(vec![-2.0, 0.0, 0.5, 40.0]);
    // The last ones need a field or a matrix.
    for (name, kinds) in OPERATIONS.iter().take_while(|own| own.0 != "locate") {
        let operand = |(place, kind)| match kind {
            'r' => place % 2,
            'k' => draft.constant(0.3 - f64::from(place)),
            'w' => {
                outputs.push(draft.register());
                outputs[outputs.len() - 1]
            }
            _ => 0,
        };
        let operands: Vec<_> = (0u32..).zip(kinds.chars()).map(operand).collect();
        outputs.push(draft.apply(name, &operands));
    }
    let tape = draft.end_stage(&outputs);
    let sizes = [0.0, 1e-310, 1e-9, 0.5, 1.0, 2.7, 40.0, 709.9, 746.0, 1e9, 1e300, f64::INFINITY];
    let values: Vec<_> = sizes.iter().flat_map(|&size| [size, -size]).chain([f64::NAN]).collect();
    let points: Vec<_> = values.iter().flat_map(|&a| values.iter().map(move |&b| [a, b])).collect();
    assert_everywhere("operations", 0x8870a504d3a9ad22, |isa| {
        tape.evaluate(isa, points.as_flattened(), points.len(), 1).unwrap()
    });
}

#[test]
fn factorisations_of_real_and_complex_matrices() {
    for (width, recorded) in [(1, 0xc601f171f0fd3edf), (2, 0xbc56bce60f240d0c)] {
        let entries = 25 * width;
        let mut draft = Draft::new(entries);
        let entry = OPERATIONS.iter().position(|own| own.0 == "entry").unwrap() as u32;
        draft.listing.code.extend((0..entries).map(|register| [entry, 0, register, 0, 0, 0]));
        let parts = [draft.constant(width.into())];
        let matrix = draft.apply("factorise", &parts);
        let read = |number: u32| {
            let operands = [draft.constant(number.into()), matrix];
            draft.apply("factor", &operands)
        };
        let outputs: Vec<_> = (0..2 + entries).map(read).collect();
        let tape = draft.end_stage(&outputs);
        let points: Vec<_> = (0..37 * entries).map(|k| f64::from(k * k % 1009) - 500.0).collect();
        assert_everywhere("matrices", recorded, |isa| tape.evaluate(isa, &points, 37, 1).unwrap());
    }
}

/// The oscillator's first excited state, with the distance from x = 2 as its integrand.
fn program(rule: Rule) -> Program {
    let (mut draft, x) = (Draft::new(4), 0);
    let pole = draft.apply("inverse", &[x]);
    let drift = draft.apply("sub", &[pole, x]);
    draft.end_stage(&[drift]);
    let steepness = draft.apply("dot", &[pole, pole, x, x]);
    let controls = [draft.affine(1.0, steepness, 1.0), x, draft.affine(0.0, x, 0.0)];
    let distance = draft.affine(-1.0, x, 2.0);
    let tape = draft.end_stage(&[&controls[..], &[distance]].concat());
    with_rule(tape, rule)
}

fn with_rule(drift: impl Drift + 'static, rule: Rule) -> Program {
    let variance = if rule == Rule::RungeKutta { 0.0 } else { 1.0 };
    let size =
        StepSize { tolerance: 0.2, ceiling: 1e6, longest: 0.1, variance, reach: 0.3, error: 0.0 };
    Program::new(drift, 0, rule, size).unwrap()
}

/// The first starts on the node.
fn walkers(count: u32) -> Vec<f64> {
    (0..count).flat_map(|path| [f64::from(path) / 40.0, 0.0, 0.0, 0.0, 0.0]).collect()
}

/// The same state in Rust, with no tape.
#[derive(Debug)]
struct Native;

impl Drift for Native {
    fn inputs(&self) -> usize {
        4
    }

    fn outputs(&self) -> Vec<Vec<usize>> {
        vec![vec![4], vec![5, 0, 6, 7]]
    }

    fn registers(&self) -> Vec<Row> {
        vec![Row([0.0; _]); 8]
    }

    fn run(&self, _: Isa, file: &mut [Row], _: usize, _: usize) {
        let x = file[0].0;
        // As the tape's "inverse" has it.
        let pole = |x: f64| if x == 0.0 { 0.0 } else { 1.0 / x };
        file[4].0 = x.map(|x| pole(x) - x);
        file[5].0 = x.map(|x| pole(x).mul_add(pole(x), x * x) + 1.0);
        file[7].0 = x.map(|x| 2.0 - x);
    }
}

#[test]
fn every_rule_on_one_lane_and_on_many_compiled_interpreted_or_native() {
    let place = Draft::new(2).end_stage(&[1]);
    for (rule, recorded) in [
        (Rule::Heun, 0x79195c3c1f169602),
        (Rule::RungeKutta, 0x403f6383feeff0e8),
        (Rule::Metropolis, 0x6200dec8d823ae45),
    ] {
        let ways =
            [(program(rule), false), (program(rule), true), (with_rule(Native, rule), false)];
        for (program, interpret) in ways {
            let columns = (place.clone(), vec!["x".into()]);
            let recorder = Recorder::new(program, 0.5, columns, place.clone()).unwrap();
            let request =
                Request { seed: 7, stops: &[3, 20], threads: 2, interpret, ..Request::default() };
            let axes = [Axis { low: -3.0, high: 3.0, bins: 12 }];
            let numbers = |isa, count| {
                let found = recorder.advance(isa, &walkers(count), &request, &axes, &|| false);
                let found = found.unwrap().unwrap();
                found
                    .walkers
                    .into_iter()
                    .chain(found.histograms.into_iter().map(|count| count as f64))
            };
            assert_everywhere(&format!("{rule:?}"), recorded, |isa| {
                [1, 3, 77].into_iter().flat_map(|count| numbers(isa, count)).collect()
            });
        }
    }
}

/// The condition that x is at least a level, on a segment along one axis.
fn above(level: f64) -> Tape {
    let (mut draft, [far, near, variance]) = (Draft::new(9), [0, 2, 6]);
    let level = draft.affine(0.0, far, level);
    let holds = draft.apply("le", &[level, far]);
    draft.end_stage(&[holds]);
    let (highest, spread) =
        (draft.apply("maximum", &[far, near]), draft.apply("sqrt", &[variance]));
    let reach = draft.apply("add_add", &[highest, spread, spread]);
    let may_hold = draft.apply("le", &[level, reach]);
    draft.end_stage(&[may_hold]);
    let never = draft.affine(0.0, far, 0.0);
    draft.end_stage(&[never])
}

#[test]
fn clocks_end_at_the_arrival() {
    let (mut draft, duration) = (Draft::new(9), 5);
    let [never, hazard, early] = [0.0, 0.1, 0.05].map(|rate| draft.affine(rate, duration, 0.0));
    let clocks = Clocks {
        stop: Some(above(2.0)),
        integrals: Some(draft.clone().end_stage(&[never, duration])),
        absorption: Some(draft.end_stage(&[never, hazard, early])),
        tangent: Some(1e-5),
        times: vec![(Moment::First, above(1.95)), (Moment::Last, above(1.95))],
        until: 2.9,
    };
    let place = Draft::new(2).end_stage(&[1]);
    let recorder =
        Recorder::new(program(Rule::Heun), 0.5, (place.clone(), vec!["x".into()]), place);
    let recorder = recorder.unwrap().with_clocks(clocks).unwrap();
    let gained = [0.0, -1.0, -1.0, 0.0, 0.0, 0.0, 1.0, 0.0];
    let walkers: Vec<_> = walkers(77).chunks(5).flat_map(|own| [own, &gained].concat()).collect();
    let request = Request { seed: 7, stops: &[6], threads: 2, ..Request::default() };
    assert_everywhere("clocks", 0x890a6959cbfef544, |isa| {
        let found = recorder.advance(isa, &walkers, &request, &[], &|| false).unwrap().unwrap();
        let mut causes = [0; 3];
        for &[x, .., lived, first, last, cause, ended, _, _, _] in found.walkers.as_chunks::<13>().0
        {
            causes[(cause + 1.0) as usize] += 1;
            assert!((lived - ended).abs() < 1e-12 && (cause != 0.0 || ended == 2.9));
            assert!(cause < 1.0 || (x - 2.0).abs() < 1e-9 && first < last && last == ended);
        }
        assert!(causes.iter().all(|count| *count > 3), "{causes:?}");
        found.walkers
    });
}
