"""Ctrl-C and SIGTERM, held back until the work is at a point where it can stop."""

import contextlib
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from pyatom._engine import handlers
from pyatom._engine.errors import ExecutorError

T = TypeVar("T")
Poll = Callable[[], None]

_thread = threading.local()


def poll_here() -> None:
    """Deliver what is being held back from this thread, for work that was given no `Poll`."""
    if poll := getattr(_thread, "poll", None):
        poll()


@contextlib.contextmanager
def deferred(*, termination: bool) -> Iterator[Poll]:
    """Hold signals back, and yield a function that delivers them.

    With `termination`, SIGTERM becomes SystemExit, so that there is time to write a checkpoint.
    """
    if threading.current_thread() is not threading.main_thread():
        yield poll_here
        return

    previous: dict[int, Any] = {signal.SIGINT: signal.getsignal(signal.SIGINT)}
    if termination:
        previous[signal.SIGTERM] = signal.getsignal(signal.SIGTERM)
    previous = {n: old for n, old in previous.items() if old not in (None, signal.SIG_IGN)}
    pending: list[int] = []

    def poll() -> None:
        while pending:
            number = pending.pop(0)
            if not callable(previous[number]):
                raise SystemExit(128 + number)
            previous[number](number, None)

    outer, _thread.poll = getattr(_thread, "poll", None), poll
    try:
        with handlers.replaced(previous, pending.append):
            yield poll
    except ExecutorError:
        # A signal to the whole job kills its workers too, and is the real cause.
        poll()
        raise
    finally:
        _thread.poll = outer
    poll()


def gather(futures: Sequence[Future[T]], poll: Poll) -> list[T]:
    """Wait for all results while listening for signals, and raise the first failure at once."""
    while True:
        _, waiting = wait(futures, 0.1, FIRST_EXCEPTION)
        # Ctrl-C reaches local workers too, so it takes precedence over their failure.
        poll()
        for future in futures:
            # `wait` never reports a future that a pool cancelled as it shut down.
            if future.done():
                future.result()
        if not waiting:
            return [future.result() for future in futures]


@contextlib.contextmanager
def _stoppable_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Yield threads whose work is interrupted at its next `poll_here` once the block is left."""
    stop = threading.Event()

    def poll_stop() -> None:
        if stop.is_set():
            raise KeyboardInterrupt

    def prepare() -> None:
        _thread.poll = poll_stop

    pool = ThreadPoolExecutor(threads, "pyatom", prepare)
    try:
        yield pool
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def in_threads(jobs: Sequence[Callable[[], T]], threads: int) -> list[T]:
    """Run simulations side by side. A signal, or a failure of one, stops them all in good order."""
    with deferred(termination=True) as poll, _stoppable_pool(threads) as pool:
        return gather([pool.submit(job) for job in jobs], poll)


def ahead(work: Callable[[Poll], Generator[T, None, None]]) -> Generator[T, None, None]:
    """Yield what `work` does, while a thread makes the next item. None ends it.

    No signal is held back, since the caller's own code runs between the items.
    """
    with contextlib.closing(work(poll_here)) as items, _stoppable_pool(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := gather([coming], poll_here)[0]) is not None:
            coming = pool.submit(next, items, None)
            yield item
