//! Keeping the [`Clocks`] of a tile's lanes, after each attempt at a step.
//!
//! Most steps are settled for all lanes at once. A step that may meet a stop is cut into pieces,
//! which end at the arrival, and the other clocks then go by those pieces.

use super::absorber::{self, HAZARD};
use super::clocks::{ABSORBED, Clocks, FIRST_INTEGRAL, Moment};
use super::hitting::{Bisection, HOLDS, Hit, MAY_HOLD};
use super::program::Program;
use super::segment::{MUST_HALVE, Place, Segment, SegmentFile};
use super::tangent::Tangent;
use super::tile::{LaneSet, Tile};
use super::vector::Vector;
use crate::isa::Isa;
use crate::lanes::Single;
use crate::math::full::log1p;
use crate::tape::{Row, TILE, Tape};

/// The segments that may wait for a last time, which a later one usually makes needless.
const MOST_WAITING: usize = 64;

pub(super) struct Observer<'a, P> {
    clocks: &'a Clocks,
    file: SegmentFile,
    /// The numbers that the walkers gain, in their order.
    slots: Vec<Row>,
    /// The drift before the attempt, which bends a path that has no noise.
    drift: Vec<Row>,
    /// The steps of the last attempt, for the lanes that need them one by one.
    steps: [Segment<P>; TILE],
    /// `[lane][clock]`: segments that may hold a later last time.
    waiting: Vec<Vec<Vec<Segment<P>>>>,
    pieces: Vec<Segment<P>>,
    bisection: Bisection<P>,
    tangent: Option<Tangent>,
}

/// What the tapes say of the whole steps of an attempt.
#[derive(Default)]
struct Survey {
    /// The lanes that may have met a stop, or must be cut for another reason.
    may_stop: LaneSet,
    must_halve: LaneSet,
    may_absorb: LaneSet,
    absorbed: LaneSet,
}

impl<'a, P: Vector> Observer<'a, P> {
    pub fn new(isa: Isa, clocks: &'a Clocks, program: &Program, seed: u128) -> Self {
        let (axes, noisy) = (program.axes, program.size.variance > 0.0);
        Self {
            clocks,
            file: SegmentFile::new(
                isa,
                (axes, noisy),
                seed,
                clocks.conditions().chain(&clocks.integrals).chain(&clocks.absorption),
            ),
            slots: vec![Row([0.0; TILE]); clocks.walker_len(axes)],
            drift: vec![Row([0.0; TILE]); axes],
            steps: std::array::from_fn(|_| Segment::default()),
            waiting: vec![vec![Vec::new(); clocks.times.len()]; TILE],
            pieces: Vec::new(),
            bisection: Bisection::default(),
            tangent: clocks.tangent.map(|width| Tangent::new(program, width)),
        }
    }

    pub fn load(&mut self, lane: usize, numbers: &[f64]) {
        self.slots.iter_mut().zip(numbers).for_each(|(row, number)| row.0[lane] = *number);
    }

    pub fn read(&mut self, lane: usize, into: &mut [f64]) {
        (0..self.clocks.times.len()).for_each(|clock| self.settle_last_time(lane, clock));
        into.iter_mut().zip(&self.slots).for_each(|(number, row)| *number = row.0[lane]);
    }

    /// Notes the recorded time that a lane has reached.
    pub fn reach(&mut self, lane: usize, time: f64) {
        self.slots[self.clocks.cause_slot() + 1].0[lane] = time;
    }

    /// Follows [`Tile::swap_remove`].
    pub fn move_lane(&mut self, from: usize, to: usize) {
        self.slots.iter_mut().for_each(|row| row.0[to] = row.0[from]);
        self.waiting.swap(from, to);
    }

    pub fn before_attempt(&mut self, tile: &Tile) {
        self.tangent.iter_mut().for_each(|tangent| tangent.before_attempt(tile));
        self.file.end(1)[self.drift.len()].0 = tile.state.control.times();
        if tile.variance() == 0.0 {
            let coordinates = self.drift.iter_mut().zip(&tile.state.coordinates);
            coordinates.for_each(|(drift, coordinate)| *drift = coordinate.drift);
        }
    }

    /// Takes in the steps of the last attempt. Returns the lanes whose paths have ended, which it
    /// has moved back to where they did.
    pub fn after_attempt(&mut self, tile: &mut Tile) -> LaneSet {
        let ended = self.keep_clocks(tile);
        if let Some(tangent) = &mut self.tangent {
            let times = &self.slots[self.clocks.cause_slot() + 1];
            ended.for_each(|lane| tangent.end_at(lane, times.0[lane]));
            tangent.advance(tile, &mut self.slots[self.clocks.tangent_slot()..]);
        }
        ended
    }

    fn keep_clocks(&mut self, tile: &mut Tile) -> LaneSet {
        let lanes = tile.lanes();
        let moved = LaneSet::positive(self.file.isa, &tile.state.control.step, lanes);
        self.take_steps(tile);
        let mut survey = Survey::default();
        if let Some(tape) = &self.clocks.stop {
            self.file.run(tape, HOLDS..MAY_HOLD + 1, lanes);
            survey.may_stop = moved & self.may_hold(tape, lanes);
        }
        let (mut removals, mut allowances) = (Vec::new(), [0.0; TILE]);
        if let Some(tape) = &self.clocks.absorption {
            self.file.run(tape, 0..1, lanes);
            survey.may_absorb = moved & self.positive(tape, (0, MUST_HALVE), lanes);
            for lane in survey.may_absorb | moved & self.positive(tape, (0, HAZARD), lanes) {
                allowances[lane] = -log1p(Single(-tile.observer_noise().1.0[lane])).0;
                let hazard = self.file.output(tape, 0, HAZARD).0[lane];
                if allowances[lane] < hazard && !survey.may_absorb.contains(lane) {
                    let step = (&self.step(tile, lane), lane);
                    let place = absorber::removal(&mut self.file, tape, step, allowances[lane]);
                    removals.push((lane, place));
                    survey.absorbed = survey.absorbed.with(lane, true);
                }
            }
        }
        if let Some(tape) = &self.clocks.integrals {
            self.file.run(tape, 0..1, lanes);
            survey.must_halve = moved & self.positive(tape, (0, MUST_HALVE), lanes);
        }
        let cut = survey.may_stop | survey.must_halve | survey.may_absorb | survey.absorbed;
        self.add_whole_steps(tile, moved & !cut);
        for lane in cut {
            self.steps[lane] = self.step(tile, lane);
        }
        // From here on the file holds other segments than the steps.
        let first_times = std::mem::take(&mut self.pieces);
        self.find_first_times(first_times);
        if cut.is_empty() {
            return LaneSet::default();
        }

        let mut ends = [const { None }; TILE];
        self.cut_at_stops(survey.may_stop, &mut ends);
        self.pieces.extend((cut & !survey.may_stop).map(|lane| self.steps[lane].clone()));
        if let Some(tape) = &self.clocks.absorption {
            let steps = survey.may_absorb.map(|lane| self.steps[lane].clone()).collect();
            removals.extend(absorber::search(&mut self.file, tape, steps, allowances));
        }
        for (lane, place) in removals {
            self.absorb(lane, place, &mut ends[lane]);
        }
        self.add_pieces();
        let (cause, mut ended) = (self.clocks.cause_slot(), LaneSet::default());
        for lane in cut {
            if let Some(Hit { place, value }) = &ends[lane] {
                (self.slots[cause].0[lane], self.slots[cause + 1].0[lane]) = (*value, place.time);
                tile.rewind(lane, place.point.as_ref(), self.steps[lane].ends[1].time - place.time);
                ended = ended.with(lane, true);
            }
        }
        ended
    }

    /// Gives the file the step of every lane.
    fn take_steps(&mut self, tile: &Tile) {
        let (control, axes, variance) = (&tile.state.control, self.file.axes, tile.variance());
        let (step, coordinates) = (&control.step.0, &tile.state.coordinates);
        let far = self.file.end(0);
        far.iter_mut().zip(coordinates).for_each(|(row, coordinate)| *row = coordinate.value);
        far[axes].0 = control.times();
        self.file.end(1)[..axes].copy_from_slice(tile.before());
        if variance == 0.0 {
            for ((row, before), own) in
                self.file.bend().iter_mut().zip(&self.drift).zip(coordinates)
            {
                let bend = |lane: usize| 0.5 * step[lane] * (own.drift.0[lane] - before.0[lane]);
                // On a node the velocity is no number.
                row.0 = std::array::from_fn(bend).map(|x| if x.is_finite() { x } else { 0.0 });
            }
        }
        let noise = self.file.noise();
        (noise[0].0, noise[1].0) = (*step, step.map(|step| step * variance));
        if (self.clocks.integrals.is_some() || self.clocks.absorption.is_some()) && variance > 0.0 {
            noise[2] = *tile.uniforms();
            noise[3..].copy_from_slice(tile.observer_noise().0);
        }
    }

    fn step(&self, tile: &Tile, lane: usize) -> Segment<P> {
        self.file.step(lane, tile.trajectory(lane), tile.state.control.attempts.0[lane] as u64)
    }

    /// The lanes on which a condition that has just run holds, or may.
    fn may_hold(&self, tape: &Tape, lanes: usize) -> LaneSet {
        self.positive(tape, (HOLDS, 0), lanes) | self.positive(tape, (MAY_HOLD, 0), lanes)
    }

    fn positive(&self, tape: &Tape, (stage, index): (usize, usize), lanes: usize) -> LaneSet {
        LaneSet::positive(self.file.isa, self.file.output(tape, stage, index), lanes)
    }

    /// Adds the integrals that have just run, and leaves in `pieces` the steps that may set a first time.
    fn add_whole_steps(&mut self, tile: &Tile, whole: LaneSet) {
        let (clocks, lanes) = (self.clocks, tile.lanes());
        for (index, sums) in self.slots[..clocks.integral_count()].iter_mut().enumerate() {
            let tape = clocks.integrals.as_ref().expect("an integral has a tape");
            let mut terms = *self.file.output(tape, 0, FIRST_INTEGRAL + index);
            (!whole & LaneSet::all(lanes)).for_each(|lane| terms.0[lane] = 0.0);
            sums.0.iter_mut().zip(terms.0).for_each(|(sum, term)| *sum += term);
        }
        let mut unsettled = LaneSet::default();
        for (clock, (moment, tape)) in clocks.times.iter().enumerate() {
            let slot = clocks.integral_count() + clock;
            self.file.run(tape, HOLDS..MAY_HOLD + 1, lanes);
            let holds = self.positive(tape, (HOLDS, 0), lanes);
            for lane in whole & self.may_hold(tape, lanes) {
                match moment {
                    Moment::First => {
                        let unset = self.slots[slot].0[lane] < 0.0;
                        unsettled = unsettled | LaneSet::default().with(lane, unset);
                    }
                    Moment::Last if holds.contains(lane) => {
                        self.slots[slot].0[lane] = self.file.end(0)[self.drift.len()].0[lane];
                        self.waiting[lane][clock].clear();
                    }
                    Moment::Last => {
                        let step = self.step(tile, lane);
                        self.waiting[lane][clock].push(step);
                    }
                }
            }
        }
        for lane in unsettled {
            let step = self.step(tile, lane);
            self.pieces.push(step);
        }
    }

    /// Sets the first times that lie in these segments, and settles last times that have waited long.
    fn find_first_times(&mut self, mut segments: Vec<Segment<P>>) {
        let (clocks, undecided) = (self.clocks, self.clocks.cause_slot() + 2);
        for (clock, (moment, tape)) in clocks.times.iter().enumerate() {
            let slot = clocks.integral_count() + clock;
            if *moment == Moment::Last {
                for lane in 0..TILE {
                    if self.waiting[lane][clock].len() > MOST_WAITING {
                        self.settle_last_time(lane, clock);
                    }
                }
                continue;
            }
            let times = self.slots[slot];
            self.bisection
                .ask(segments.iter().filter(|own| times.0[own.lane as usize] < 0.0).cloned());
            for query in self.bisection.run(&mut self.file, tape, 1, false) {
                let lane = query.root.lane as usize;
                self.slots[undecided].0[lane] += f64::from(query.undecided);
                let first = &mut self.slots[slot].0[lane];
                if let Some(hit) =
                    query.hit.take().filter(|hit| *first < 0.0 || hit.place.time < *first)
                {
                    *first = hit.place.time;
                }
            }
        }
        segments.clear();
        self.pieces = segments;
    }

    /// Searches the waiting segments from the latest, until one holds the last time.
    fn settle_last_time(&mut self, lane: usize, clock: usize) {
        let (slot, tape) = (self.clocks.integral_count() + clock, &self.clocks.times[clock].1);
        while let Some(segment) = self.waiting[lane][clock].pop() {
            self.bisection.ask([segment].into_iter());
            if let Some(hit) = &self.bisection.run(&mut self.file, tape, 0, false)[0].hit {
                self.slots[slot].0[lane] = hit.place.time;
                self.waiting[lane][clock].clear();
            }
        }
    }

    /// Finds the arrivals within these lanes' steps, and the pieces up to them if a clock needs those.
    fn cut_at_stops(&mut self, lanes: LaneSet, ends: &mut [Option<Hit<P>>; TILE]) {
        let Some(tape) = &self.clocks.stop else { return };
        let cause = self.clocks.cause_slot();
        self.bisection.ask(lanes.map(|lane| self.steps[lane].clone()));
        for query in self.bisection.run(&mut self.file, tape, 1, cause > 0) {
            let lane = query.root.lane as usize;
            self.slots[cause + 2].0[lane] += f64::from(query.undecided);
            ends[lane] = query.hit.take();
            query.pieces.sort_by(|a, b| a.ends[0].time.total_cmp(&b.ends[0].time));
            self.pieces.append(&mut query.pieces);
        }
    }

    /// Ends a path at a place in its step, unless it has arrived before.
    fn absorb(&mut self, lane: usize, place: Place<P>, end: &mut Option<Hit<P>>) {
        let time = place.time;
        if end.as_ref().is_some_and(|hit| hit.place.time <= time) {
            return;
        }
        *end = Some(Hit { place, value: ABSORBED });
        self.pieces.retain(|piece| piece.lane as usize != lane || piece.ends[0].time < time);
        if let Some(last) = self.pieces.iter_mut().rfind(|piece| piece.lane as usize == lane) {
            let share = ((time - last.ends[0].time) / last.duration).min(1.0);
            *last = last.cut(share, last.mean_at(share));
            last.ends[1].time = time;
        }
    }

    /// Takes in the pieces, which for each lane are in the order of time.
    fn add_pieces(&mut self) {
        let (clocks, pieces) = (self.clocks, std::mem::take(&mut self.pieces));
        for (clock, (moment, tape)) in clocks.times.iter().enumerate() {
            let slot = clocks.integral_count() + clock;
            for chunk in pieces.chunks(TILE).filter(|_| *moment == Moment::Last) {
                self.file.put(chunk);
                self.file.run(tape, HOLDS..MAY_HOLD + 1, chunk.len());
                let (holds, may_hold) =
                    (self.file.output(tape, HOLDS, 0), self.may_hold(tape, TILE));
                for (at, piece) in chunk.iter().enumerate() {
                    let waiting = &mut self.waiting[piece.lane as usize][clock];
                    if holds.0[at] > 0.0 {
                        self.slots[slot].0[piece.lane as usize] = piece.ends[1].time;
                        waiting.clear();
                    } else if may_hold.contains(at) {
                        waiting.push(piece.clone());
                    }
                }
            }
        }
        if let Some(tape) = &clocks.integrals {
            let sums = &mut self.slots[..clocks.integral_count()];
            self.file.refine(tape, pieces.clone(), |file, part, at| {
                for (index, sums) in sums.iter_mut().enumerate() {
                    sums.0[part.lane as usize] +=
                        file.output(tape, 0, FIRST_INTEGRAL + index).0[at];
                }
            });
        }
        self.find_first_times(pieces);
    }
}
