//! Keeping the [`Clocks`] of a tile's lanes, after each attempt at a step.
//!
//! The survey settles most steps. One that may meet a stop is cut into pieces, which end at the
//! arrival, and the other clocks then go by those pieces.

use super::absorber;
use super::clocks::{ABSORBED, Clocks, FIRST_INTEGRAL, Moment};
use super::hitting::{Bisection, HOLDS, Hit, MAY_HOLD};
use super::program::Program;
use super::segment::{Place, Segment, SegmentFile};
use super::survey::{self, Survey};
use super::tangent::Tangent;
use super::tile::{LaneSet, Tile};
use super::vector::Vector;
use crate::tape::{Machine, TILE};

/// The segments that may wait for a last time, which a later one usually makes needless.
const MOST_WAITING: usize = 64;

pub(super) struct Observer<'a, P> {
    clocks: &'a Clocks,
    pub survey: Survey<'a>,
    /// The steps of the last attempt, for the lanes that need them one by one.
    steps: [Segment<P>; TILE],
    /// `[lane][clock]`: segments that may hold a later last time, unless the clock has passed them.
    waiting: Vec<Vec<Vec<Segment<P>>>>,
    pieces: Vec<Segment<P>>,
    bisection: Bisection<P>,
    tangent: Option<Tangent>,
}

impl<'a, P: Vector> Observer<'a, P> {
    pub fn new(machine: Machine, clocks: &'a Clocks, program: &Program, seed: u128) -> Self {
        let (axes, noisy) = (program.axes, program.size.variance > 0.0);
        Self {
            clocks,
            survey: Survey::new(
                clocks,
                SegmentFile::new(machine, (axes, noisy), seed, clocks.tapes()),
            ),
            steps: std::array::from_fn(|_| Segment::default()),
            waiting: vec![vec![Vec::new(); clocks.times.len()]; TILE],
            pieces: Vec::new(),
            bisection: Bisection::default(),
            tangent: clocks.tangent.map(|width| Tangent::new(program, width)),
        }
    }

    pub fn load(&mut self, lane: usize, numbers: &[f64]) {
        self.survey.slots.iter_mut().zip(numbers).for_each(|(row, number)| row.0[lane] = *number);
    }

    pub fn read(&mut self, lane: usize, into: &mut [f64]) {
        (0..self.clocks.times.len()).for_each(|clock| self.settle_last_time(lane, clock));
        into.iter_mut().zip(&self.survey.slots).for_each(|(number, row)| *number = row.0[lane]);
    }

    /// Notes the recorded time that a lane has reached.
    pub fn reach(&mut self, lane: usize, time: f64) {
        self.survey.slots[self.clocks.cause_slot() + 1].0[lane] = time;
    }

    /// Follows [`Tile::swap_remove`].
    pub fn move_lane(&mut self, from: usize, to: usize) {
        self.survey.slots.iter_mut().for_each(|row| row.0[to] = row.0[from]);
        self.waiting.swap(from, to);
    }

    pub fn before_attempt(&mut self, tile: &Tile) {
        self.tangent.iter_mut().for_each(|tangent| tangent.before_attempt(tile));
    }

    /// Takes in the steps of the last attempt. Returns the lanes whose paths have ended, which it
    /// has moved back to where they did.
    pub fn after_attempt(&mut self, tile: &mut Tile) -> LaneSet {
        let settled = self.survey.settled || self.noted(survey::ANY, tile).is_empty();
        let ended = if settled { LaneSet::default() } else { self.keep_clocks(tile) };
        if let Some(tangent) = &mut self.tangent {
            let times = &self.survey.slots[self.clocks.cause_slot() + 1];
            ended.for_each(|lane| tangent.end_at(lane, times.0[lane]));
            tangent.advance(tile, &mut self.survey.slots[self.clocks.tangent_slot()..]);
        }
        ended
    }

    fn keep_clocks(&mut self, tile: &mut Tile) -> LaneSet {
        tile.put_steps(&mut self.survey);
        let cut = self.noted(survey::CUT, tile);
        let mut removals = Vec::new();
        if let Some(tape) = &self.clocks.absorption
            && let absorbed = self.noted(survey::ABSORBED, tile)
            && !absorbed.is_empty()
        {
            self.survey.file.run(tape, 1, tile.lanes());
            for lane in absorbed {
                let allowance = self.survey.notes[survey::ALLOWANCE].0[lane];
                let step = (&self.step(tile, lane), lane);
                removals
                    .push((lane, absorber::removal(&mut self.survey.file, tape, step, allowance)));
            }
        }
        self.take_whole_steps(tile);
        for lane in cut {
            self.steps[lane] = self.step(tile, lane);
        }
        // From here on the file holds other segments than the steps.
        let first_times = std::mem::take(&mut self.pieces);
        self.find_first_times(first_times);
        if cut.is_empty() {
            return LaneSet::default();
        }

        let (mut ends, may_stop) = ([const { None }; TILE], self.noted(survey::MAY_STOP, tile));
        self.cut_at_stops(may_stop, &mut ends);
        self.pieces.extend((cut & !may_stop).map(|lane| self.steps[lane].clone()));
        if let Some(tape) = &self.clocks.absorption {
            let rough = self.noted(survey::MAY_ABSORB, tile);
            let steps = rough.map(|lane| self.steps[lane].clone()).collect();
            let allowances = self.survey.notes[survey::ALLOWANCE].0;
            removals.extend(absorber::search(&mut self.survey.file, tape, steps, allowances));
        }
        for (lane, place) in removals {
            self.absorb(lane, place, &mut ends[lane]);
        }
        self.add_pieces();
        let (cause, mut ended) = (self.clocks.cause_slot(), LaneSet::default());
        for lane in cut {
            if let Some(Hit { place, value }) = &ends[lane] {
                (self.survey.slots[cause].0[lane], self.survey.slots[cause + 1].0[lane]) =
                    (*value, place.time);
                tile.rewind(lane, place.point.as_ref(), self.steps[lane].ends[1].time - place.time);
                ended = ended.with(lane, true);
            }
        }
        ended
    }

    fn step(&self, tile: &Tile, lane: usize) -> Segment<P> {
        self.survey.file.step(
            lane,
            tile.trajectory(lane),
            tile.state.control.attempts.0[lane] as u64,
        )
    }

    /// The lanes that a note of the survey names.
    fn noted(&self, note: usize, tile: &Tile) -> LaneSet {
        LaneSet::positive(self.survey.file.machine.isa, &self.survey.notes[note], tile.lanes())
    }

    /// Keeps the whole steps that may hide a last time, and in `pieces` those that may hide a first.
    fn take_whole_steps(&mut self, tile: &Tile) {
        let mut unsettled = LaneSet::default();
        for (clock, (moment, _)) in self.clocks.times.iter().enumerate() {
            let lanes = self.noted(survey::MAY_SET + clock, tile);
            match moment {
                Moment::First => unsettled = unsettled | lanes,
                Moment::Last => {
                    for lane in lanes {
                        let step = self.step(tile, lane);
                        self.still_waiting(lane, clock).push(step);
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
            let times = self.survey.slots[slot];
            self.bisection
                .ask(segments.iter().filter(|own| times.0[own.lane as usize] < 0.0).cloned());
            for query in self.bisection.run(&mut self.survey.file, tape, 1, false) {
                let lane = query.root.lane as usize;
                self.survey.slots[undecided].0[lane] += f64::from(query.undecided);
                let first = &mut self.survey.slots[slot].0[lane];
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

    /// A lane's waiting segments. Those that its clock has passed since are all dropped.
    fn still_waiting(&mut self, lane: usize, clock: usize) -> &mut Vec<Segment<P>> {
        let time = self.survey.slots[self.clocks.integral_count() + clock].0[lane];
        let waiting = &mut self.waiting[lane][clock];
        if waiting.last().is_some_and(|latest| latest.ends[1].time <= time) {
            waiting.clear();
        }
        waiting
    }

    /// Searches the waiting segments from the latest, until one holds the last time.
    fn settle_last_time(&mut self, lane: usize, clock: usize) {
        let (slot, tape) = (self.clocks.integral_count() + clock, &self.clocks.times[clock].1);
        while let Some(segment) = self.still_waiting(lane, clock).pop() {
            self.bisection.ask([segment].into_iter());
            if let Some(hit) = &self.bisection.run(&mut self.survey.file, tape, 0, false)[0].hit {
                self.survey.slots[slot].0[lane] = hit.place.time;
                self.waiting[lane][clock].clear();
            }
        }
    }

    /// Finds the arrivals within these lanes' steps, and the pieces up to them if a clock needs those.
    fn cut_at_stops(&mut self, lanes: LaneSet, ends: &mut [Option<Hit<P>>; TILE]) {
        let Some(tape) = &self.clocks.stop else { return };
        let cause = self.clocks.cause_slot();
        self.bisection.ask(lanes.map(|lane| self.steps[lane].clone()));
        for query in self.bisection.run(&mut self.survey.file, tape, 1, cause > 0) {
            let lane = query.root.lane as usize;
            self.survey.slots[cause + 2].0[lane] += f64::from(query.undecided);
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
                self.survey.file.put(chunk);
                self.survey.file.run(tape, MAY_HOLD + 1, chunk.len());
                let [holds, may_hold] =
                    [HOLDS, MAY_HOLD].map(|stage| *self.survey.file.output(tape, stage, 0));
                for (at, piece) in chunk.iter().enumerate() {
                    let lane = piece.lane as usize;
                    if holds.0[at] > 0.0 {
                        self.survey.slots[slot].0[lane] = piece.ends[1].time;
                    } else if may_hold.0[at] > 0.0 {
                        self.still_waiting(lane, clock).push(piece.clone());
                    }
                }
            }
        }
        if let Some(tape) = &clocks.integrals {
            let sums = &mut self.survey.slots[..clocks.integral_count()];
            self.survey.file.refine(tape, pieces.clone(), |file, part, at| {
                for (index, sums) in sums.iter_mut().enumerate() {
                    sums.0[part.lane as usize] +=
                        file.output(tape, 0, FIRST_INTEGRAL + index).0[at];
                }
            });
        }
        self.find_first_times(pieces);
    }
}
