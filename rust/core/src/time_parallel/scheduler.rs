//! The scheduler of speculative blocks: which are known, and which to run next.
//!
//! A path spawns a set of coupled chains: one from its own state, and one from that same state at
//! each of some later steps. A chain goes from block to block until it coalesces with another, or
//! passes its deadline. If the true path passes its own, it has most likely crossed into a lobe that
//! no chain is in, and so it spawns a new set from there.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};

use super::block::{Block, Start};
use super::cost::{chains_per_thread, cost, partition};
use crate::schedule::Job;
use crate::walker::BLOCK_STEPS;

/// How many coalescence times a chain goes on past the end of its interval.
const GRACE: u64 = 3;
/// The most that guesses may be allowed to lose, as a part of the time of stepping in order.
const LARGEST_LOSS: f64 = 0.8;

/// A true path, as far as it is known.
struct Path {
    blocks: Vec<Block>,
    next: Start,
}

/// The true paths, as the blocks that they are made of.
pub struct Paths {
    /// `[trajectory][block]`.
    pub blocks: Vec<Vec<Block>>,
    /// Whether finding them was quicker than stepping in order, by the [`cost`] of each.
    pub quicker: bool,
}

/// The work queue and the finished blocks of one call, shared by its threads.
pub struct Scheduler<'a> {
    job: &'a Job<'a>,
    end: u64,
    coalescence: u64,
    paths: Vec<Path>,
    /// The blocks that no true path has come to yet.
    known: HashMap<Start, Block>,
    /// The start of each chain's next block, whether it runs or waits, and its deadline in steps.
    chains: HashMap<Start, u64>,
    waiting: VecDeque<Start>,
    /// The time taken so far, in steps of a single walker.
    spent: f64,
    closed: bool,
}

impl<'a> Scheduler<'a> {
    pub fn new(job: &'a Job<'a>, walkers: &[f64], coalescence: u64) -> Self {
        let (step, markov) = (job.request.step, job.steppers[0].markov_len().unwrap_or_default());
        let path = |(trajectory, walker): (_, &[f64])| {
            let next = Start::new(trajectory, step, &walker[..markov]);
            Path { blocks: Vec::new(), next }
        };
        Self {
            job,
            end: step + job.request.steps(),
            coalescence: coalescence.min(job.request.steps()),
            paths: walkers.chunks(job.layout.len()).enumerate().map(path).collect(),
            known: HashMap::new(),
            chains: HashMap::new(),
            waiting: VecDeque::new(),
            spent: 0.0,
            closed: false,
        }
    }

    pub fn close(&mut self) {
        self.closed = true;
    }

    pub fn is_closed(&self) -> bool {
        self.closed
    }

    pub fn has_waiting(&self) -> bool {
        !self.waiting.is_empty()
    }

    /// Takes one thread's share of the waiting chains. The thread must report their blocks.
    pub fn take(&mut self) -> Vec<Start> {
        let share = self.chains.len().div_ceil(self.job.request.threads.max(1));
        let count = share.min(chains_per_thread(self.job)).min(self.waiting.len());
        self.waiting.drain(..count).collect()
    }

    /// Takes in finished blocks, and moves the chains and the true paths on.
    pub fn report(&mut self, finished: Vec<(Start, Block)>) {
        let running = self.chains.len();
        for (start, block) in finished {
            self.spent += BLOCK_STEPS as f64 * cost(self.job, running) / running as f64;
            let (next, deadline) = (block.next, self.chains.remove(&start).unwrap_or_default());
            self.known.insert(start, block);
            self.enqueue(next, deadline);
        }
        for trajectory in 0..self.paths.len() {
            let path = &mut self.paths[trajectory];
            while let Some(block) = self.known.remove(&path.next) {
                path.next = block.next;
                path.blocks.push(block);
            }
            if path.next.step < self.end && !self.chains.contains_key(&path.next) {
                self.spawn_chains(trajectory);
            }
        }
        self.closed |= self.paths.iter().all(|path| path.next.step == self.end);
    }

    /// Queues a chain at the first block that is not known, unless it is of no more use.
    fn enqueue(&mut self, mut start: Start, deadline: u64) {
        while let Some(block) = self.known.get(&start) {
            start = block.next;
        }
        let truth = self.paths[start.trajectory].next;
        if start.step < deadline.min(self.end) && (start.step > truth.step || start == truth) {
            match self.chains.entry(start) {
                Entry::Occupied(mut other) => drop(other.insert(deadline.max(*other.get()))),
                Entry::Vacant(free) => {
                    free.insert(deadline);
                    self.waiting.push_back(start);
                }
            }
        }
    }

    /// The time that the paths would take in order over so many steps, summed over all of them.
    fn in_order(&self, steps: u64) -> f64 {
        steps as f64 * cost(self.job, self.paths.len()) / self.paths.len() as f64
    }

    /// The time saved so far, compared with stepping in order.
    fn gained(&self) -> f64 {
        let blocks: usize = self.paths.iter().map(|path| path.blocks.len()).sum();
        self.in_order(blocks as u64 * BLOCK_STEPS) - self.spent
    }

    /// Spawns chains along what is left of a path, or only its own if guessing would risk too much.
    fn spawn_chains(&mut self, trajectory: usize) {
        let Self { paths, known, .. } = self;
        known.retain(|start, _| start.step > paths[start.trajectory].next.step);
        let unfinished = self.paths.iter().filter(|path| path.next.step < self.end).count();
        let from = self.paths[trajectory].next;
        let (left, all) = (self.end - from.step, self.job.request.steps());
        let partition = partition(self.job, unfinished, left, self.coalescence);
        let allowed = self.gained() / self.paths.len() as f64 + LARGEST_LOSS * self.in_order(all);
        if partition.share * self.in_order(left) > allowed {
            return self.enqueue(from, self.end);
        }
        let deadline = partition.interval + GRACE * self.coalescence + 2 * BLOCK_STEPS;
        for step in (from.step..self.end).step_by(partition.interval as usize) {
            self.enqueue(from.at(step), step + deadline);
        }
    }

    pub fn into_paths(self) -> Paths {
        let quicker = self.gained() > 0.0;
        Paths { blocks: self.paths.into_iter().map(|path| path.blocks).collect(), quicker }
    }
}
