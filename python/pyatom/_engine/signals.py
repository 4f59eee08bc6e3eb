"""Ctrl-C and SIGTERM, held back until the work is at a point where it can stop."""

import contextlib
import ctypes
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from pyatom._engine.task import ExecutorError

T = TypeVar("T")

_thread = threading.local()
# What puts back each set of handlers that is replaced at present, oldest first.
_replaced: list[contextlib.ExitStack] = []


def poll_here() -> None:
    """Deliver any signal that is being held back from this thread."""
    if poll := getattr(_thread, "poll", None):
        poll()


def _keep_native(number: int) -> Callable[[], object]:
    """Return a function that puts the present C-level handler back.

    polars sets one in front of Python's, to stop a query on Ctrl-C, and `signal.signal` drops it.
    """
    if os.name == "posix":
        # Opaque, and larger than any system's struct sigaction.
        sigaction, action = ctypes.CDLL(None).sigaction, (ctypes.c_uint64 * 64)()
        failed = sigaction(int(number), None, action)
        return lambda: failed or sigaction(int(number), action, None)
    pointer, api = ctypes.c_void_p, ctypes.pythonapi
    handler = ctypes.PYFUNCTYPE(pointer, ctypes.c_int)(("PyOS_getsig", api))(number)
    put = ctypes.PYFUNCTYPE(pointer, ctypes.c_int, pointer)(("PyOS_setsig", api))
    return lambda: put(number, handler)


@contextlib.contextmanager
def deferred(*, termination: bool) -> Iterator[None]:
    """Hold Ctrl-C back until `poll_here`, in this process and in none that it forks.

    With `termination`, SIGTERM becomes SystemExit, so that there is time to write a checkpoint.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    numbers = (signal.SIGINT, signal.SIGTERM) if termination else (signal.SIGINT,)
    previous: dict[int, Any] = {number: signal.getsignal(number) for number in numbers}
    pending: list[int] = []

    def poll() -> None:
        while pending:
            number = pending.pop(0)
            if not callable(previous[number]):
                raise SystemExit(128 + number)
            previous[number](number, None)

    try:
        with contextlib.ExitStack() as undo:
            _replaced.append(undo)
            undo.callback(_replaced.remove, undo)
            undo.callback(setattr, _thread, "poll", getattr(_thread, "poll", None))
            _thread.poll = poll
            # Ctrl-C comes first and so is put back last, since it may raise from then on.
            for number, old in previous.items():
                if old not in (None, signal.SIG_IGN):
                    undo.callback(_keep_native(number))
                    undo.callback(signal.signal, number, old)
                    signal.signal(number, lambda number, _: pending.append(number))
            yield
    except ExecutorError:
        # A signal to the whole job kills its workers too, and is the real cause.
        poll()
        raise
    poll()


def _before_fork() -> None:
    # Python forgets a signal that reaches a child before its handlers are back, so it must wait.
    held = {signal.SIGINT, signal.SIGTERM} if _replaced else set()
    _thread.blocked = held - signal.pthread_sigmask(signal.SIG_BLOCK, held)


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, vars(_thread).pop("blocked", ()))


def _in_child() -> None:
    for undo in _replaced[::-1]:
        undo.close()
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)


def gather(futures: Sequence[Future[T]], poll: Callable[[], None] = poll_here) -> list[T]:
    """Wait for all results while listening for signals, and raise the first failure at once."""
    while True:
        _, waiting = wait(futures, 0.1, FIRST_EXCEPTION)
        # Ctrl-C reaches local workers too, so it takes precedence over their failure.
        poll()
        # `wait` never reports a future that a pool cancelled as it shut down.
        results = [future.result() for future in futures if future.done()]
        if not waiting:
            return results


@contextlib.contextmanager
def _stoppable_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Yield threads whose work is interrupted at its next `poll_here` once the block is left."""
    stop = threading.Event()

    def poll() -> None:
        if stop.is_set():
            raise KeyboardInterrupt

    pool = ThreadPoolExecutor(threads, "pyatom", setattr, (_thread, "poll", poll))
    try:
        yield pool
    finally:
        stop.set()
        pool.shutdown(cancel_futures=True)


def in_threads(jobs: Sequence[Callable[[], T]], threads: int) -> list[T]:
    """Run simulations side by side. A signal, or a failure of one, stops them all in good order."""
    with deferred(termination=True), _stoppable_pool(threads) as pool:
        return gather([pool.submit(job) for job in jobs])


def ahead(items: Generator[T, None, None]) -> Generator[T, None, None]:
    """Yield the items, while a thread makes the next.

    No signal is held back, since the caller's own code runs between the items.
    """
    end: Any = object()
    with contextlib.closing(items), _stoppable_pool(1) as pool:
        coming = pool.submit(next, items, end)
        while (item := gather([coming])[0]) is not end:
            coming = pool.submit(next, items, end)
            yield item
