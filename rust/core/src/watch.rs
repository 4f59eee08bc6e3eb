//! Cooperative cancellation of a long call.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Condvar, Mutex, PoisonError};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

use crate::team::lock;

/// The attempted steps between two cancellation checks.
pub const UNWATCHED: usize = 256;
/// The time between two questions to the caller: short enough that Ctrl-C seems to answer at once.
const INTERVAL: Duration = Duration::from_millis(50);

/// A cancellation check. It asks the caller now and then whether to give up, on the caller's own
/// thread, and shares the answer with the other threads.
pub struct Watch<'a> {
    ask: &'a (dyn Fn() -> bool + Sync),
    caller: ThreadId,
    asked: Mutex<Instant>,
    given_up: AtomicBool,
    working: Mutex<usize>,
    finished: Condvar,
}

impl<'a> Watch<'a> {
    pub fn new(ask: &'a (dyn Fn() -> bool + Sync), threads: usize) -> Self {
        Self {
            ask,
            caller: thread::current().id(),
            asked: Mutex::new(Instant::now()),
            given_up: AtomicBool::new(false),
            working: Mutex::new(threads),
            finished: Condvar::new(),
        }
    }

    /// Whether the call is cancelled. It is cheap enough for every few hundred attempts.
    pub fn poll(&self) -> bool {
        let due =
            || thread::current().id() == self.caller && lock(&self.asked).elapsed() > INTERVAL;
        if !self.given_up() && due() {
            self.given_up.store((self.ask)(), Ordering::Relaxed);
            *lock(&self.asked) = Instant::now();
        }
        self.given_up()
    }

    pub fn given_up(&self) -> bool {
        self.given_up.load(Ordering::Relaxed)
    }

    /// Does one thread's work. The caller then goes on polling until the others have finished.
    pub fn over<T>(&self, work: impl FnOnce() -> T) -> T {
        let result = {
            let _guard = FinishGuard(self);
            work()
        };
        while thread::current().id() == self.caller {
            let waited =
                self.finished.wait_timeout_while(lock(&self.working), INTERVAL, |n| *n > 0);
            if *waited.unwrap_or_else(PoisonError::into_inner).0 == 0 {
                break;
            }
            self.poll();
        }
        result
    }
}

/// A guard that counts a thread as finished, even if it panics.
struct FinishGuard<'a>(&'a Watch<'a>);

impl Drop for FinishGuard<'_> {
    fn drop(&mut self) {
        *lock(&self.0.working) -= 1;
        self.0.finished.notify_all();
    }
}
