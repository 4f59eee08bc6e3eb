//! Speculative parallel-in-time stepping, which lets a few long paths fill many lanes and threads.
//!
//! What a [`block`] of steps does to a walker depends only on the noise and on the walker's Markov
//! state at its start. So a block can be run ahead of time from a guessed state, and kept. Chains
//! that share their noise (a synchronous coupling) draw together until they coalesce, bit for bit,
//! so the true path soon reaches a state from which the blocks are already known. It only ever
//! follows a block that begins at its own bits: guesses decide the speed, and nothing else.

mod assemble;
mod block;
mod cost;
mod scheduler;

use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

pub use self::assemble::assemble;
use self::block::BlockRunner;
pub use self::cost::coalescence;
use self::scheduler::{Paths, Scheduler};
use crate::schedule::Job;
use crate::team::{Team, lock};
use crate::watch::Watch;

/// The longest sleep of an idle thread, which may be the one that checks for cancellation.
const LONGEST_WAIT: Duration = Duration::from_millis(20);

/// A guard that closes the scheduler when a thread leaves, even by a panic, so that none waits for it.
struct CloseGuard<'a, 'b>(&'a Mutex<Scheduler<'b>>, &'a Condvar);

impl Drop for CloseGuard<'_, '_> {
    fn drop(&mut self) {
        lock(self.0).close();
        self.1.notify_all();
    }
}

/// Runs blocks until the true paths are known to the request's end, unless the call is cancelled.
pub fn run_blocks(
    job: &Job,
    walkers: &[f64],
    coalescence: u64,
    watch: &Watch,
    team: &Team,
) -> Option<Paths> {
    let (scheduler, changed) =
        (Mutex::new(Scheduler::new(job, walkers, coalescence)), Condvar::new());
    team.each(|| {
        let _guard = CloseGuard(&scheduler, &changed);
        let (mut runner, mut finished) = (BlockRunner::new(job), Vec::new());
        while !watch.poll() {
            let mut scheduler = lock(&scheduler);
            scheduler.report(std::mem::take(&mut finished));
            if scheduler.is_closed() {
                break;
            }
            let starts = scheduler.take();
            if starts.is_empty() {
                drop(changed.wait_timeout(scheduler, LONGEST_WAIT));
                continue;
            }
            if scheduler.has_waiting() {
                changed.notify_one();
            }
            drop(scheduler);
            finished = starts.iter().copied().zip(runner.run(&starts)).collect();
        }
    });
    let scheduler = scheduler.into_inner().unwrap_or_else(PoisonError::into_inner);
    (!watch.given_up()).then(|| scheduler.into_paths())
}
