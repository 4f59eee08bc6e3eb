"""Signal handlers that are replaced for a while, and then put back exactly as they were."""

import contextlib
import ctypes
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator

# How to undo each replacement in force, oldest first.
_undo: list[Callable[[], None]] = []
_forking = threading.local()


def _keep_native(number: int) -> Callable[[], object]:
    """Return a function that puts the present C-level handler back.

    Python knows only its own. polars sets one in front of that, to stop a query on Ctrl-C, and
    `signal.signal` drops it.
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
def replaced(numbers: Iterable[int], handler: Callable[[int], None]) -> Iterator[None]:
    """Send some signals to `handler` alone, in this process and in none that it forks."""
    old = [(number, signal.getsignal(number), _keep_native(number)) for number in numbers]

    def undo() -> None:
        # Ctrl-C comes first and so is put back last, since it may raise from then on.
        for number, in_python, put_native_back in reversed(old):
            signal.signal(number, in_python)
            put_native_back()

    _undo.append(undo)
    try:
        for number, _, _ in old:
            signal.signal(number, lambda number, _: handler(number))
        yield
    finally:
        if undo in _undo:
            try:
                undo()
            finally:
                _undo.remove(undo)


def _before_fork() -> None:
    # Python forgets a signal that reaches a child before its handlers are back, so it must wait.
    held = {signal.SIGINT, signal.SIGTERM} if _undo else set()
    _forking.blocked = held - signal.pthread_sigmask(signal.SIG_BLOCK, held)


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_UNBLOCK, vars(_forking).pop("blocked", ()))


def _in_child() -> None:
    while _undo:
        _undo.pop()()
    _after_fork()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
