//! The thread pool of one call. rayon's global pool would hang in a forked child.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::error::Result;

/// A thread pool that includes the calling thread.
///
/// The caller works too. Were it to sleep, the system would often start two workers on one core,
/// and take milliseconds to part them.
pub struct Team(Option<ThreadPool>);

impl Team {
    pub fn new(threads: usize) -> Result<Self> {
        let workers = || ThreadPoolBuilder::new().num_threads(threads - 1).build();
        Ok(Self((threads > 1).then(workers).transpose()?))
    }

    /// Calls `work` once on each thread, and returns the results in any order.
    pub fn each<T: Send>(&self, work: impl Fn() -> T + Sync) -> Vec<T> {
        let results = Mutex::new(Vec::new());
        let take_part = || {
            let result = work();
            lock(&results).push(result);
        };
        match &self.0 {
            Some(workers) => workers.in_place_scope(|scope| {
                scope.spawn_broadcast(|_, _| take_part());
                take_part();
            }),
            None => take_part(),
        }
        std::mem::take(&mut lock(&results))
    }
}

/// Locks a mutex and ignores poisoning, since the panic behind it reaches the caller of [`Team::each`] anyway.
pub fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}
