"""Tasks travel without their model, which a worker is sent once and keeps for the run.

A worker that lacks the model, or the solver's bookmark, refuses the task, which is then sent again
with it. So the sender need not know who has died, joined or forgotten.
"""

import contextlib
import enum
import functools
import itertools
import os
import pickle
import queue
import threading
import uuid
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

from pyatom._engine.signals import poll_here
from pyatom._engine.task import Model, Result, Task
from pyatom._solvers.grid.frames import Bookmark

# A worker cannot tell when another program's run has ended, so it keeps only the latest few.
_RUNS_OF_OTHERS = 2


class Cargo(enum.IntEnum):
    """What travels with a task. Each includes those before it."""

    NOTHING, BOOKMARK, MODEL = range(3)


class Refusal(NamedTuple):
    """A worker's answer to a task that came with too little."""

    worker: str
    needs: Cargo


class _Label(NamedTuple):
    """What a task says in place of its cargo."""

    sender: str
    run: int
    going: frozenset[int]  # the sender's runs that have not ended
    frame: int | None  # of the bookmark


@dataclass
class _Kept:
    model: Model
    bookmarks: dict[int, Bookmark] = field(default_factory=dict)


# As a sender, this process numbers its runs.
_numbers, _going = itertools.count(), set[int]()
# As a worker, it keeps this by sender and run, with the last used last. Its threads share it.
_kept: dict[tuple[str, int], _Kept] = {}
_lock = threading.Lock()


@functools.cache
def _name_of(pid: int) -> str:
    """Return a name that no other process has, even a fork of this one."""
    return f"{pid}-{uuid.uuid4().hex}"


def _keep(label: _Label, model: Model | None, pieces: Sequence[Any]) -> _Kept | None:
    """Return what this worker has of a run, and drop what it has of those that have ended."""
    with _lock:
        own = _kept.pop((label.sender, label.run), None)
        others = [key for key in _kept if key[0] != label.sender]
        # A label knows nothing of the runs that began after it was written.
        earlier = [key for key in _kept if key[0] == label.sender and key[1] < label.run]
        for key in others[:-_RUNS_OF_OTHERS] + [x for x in earlier if x[1] not in label.going]:
            del _kept[key]
        if own is None and (model or pieces):
            own = _Kept(model or pickle.loads(b"".join(pieces)))
        if own is not None:
            _kept[label.sender, label.run] = own
        return own


def _serve(label: _Label, task: Task, *pieces: Any) -> Result | Refusal:
    """Run a task on a worker. The model may come in the task, or as the pieces of its pickle."""
    if (kept := _keep(label, task.model, pieces)) is None:
        return Refusal(_name_of(os.getpid()), Cargo.MODEL)
    bookmark = task.bookmark
    if bookmark is not None:
        kept.bookmarks[bookmark.frame] = bookmark
    elif label.frame is not None and (bookmark := kept.bookmarks.get(label.frame)) is None:
        return Refusal(_name_of(os.getpid()), Cargo.BOOKMARK)
    # Every task leads, so that the worker has the next slice's bookmark for any of its threads.
    found = replace(task, model=kept.model, bookmark=bookmark, leads=True).run()
    kept.bookmarks = {own.frame: own for own in (bookmark, found.bookmark) if own}
    return found if task.leads else found._replace(bookmark=None)


@dataclass(frozen=True)
class Errand:
    """What an executor calls. Only pickling leaves things out, so threads share the run's own."""

    run: int
    task: Task
    cargo: Cargo

    def __call__(self, *pieces: Any) -> Result | Refusal:
        """Run the task in the process that made it."""
        return self.task.run()

    def __reduce__(self) -> tuple[Any, ...]:
        frame = None if self.task.bookmark is None else self.task.bookmark.frame
        label = _Label(_name_of(os.getpid()), self.run, frozenset(_going), frame)
        left_out: dict[str, Any] = dict.fromkeys(("bookmark", "model")[self.cargo :])
        return functools.partial, (_serve, label, replace(self.task, **left_out))


class Route(Protocol):
    """An executor, as the courier uses it."""

    @property
    def bystanders(self) -> int:
        """How many workers may take an errand that is meant for another."""

    def send(self, errand: Errand, worker: str | None) -> Any:
        """Submit an errand, if possible to the worker that is named, and return its future."""

    def fetch(self, futures: list[Any]) -> list[Result | Refusal]:
        """Return the answers of futures that are done."""


def _next_batch(done: queue.SimpleQueue[Any]) -> list[Any]:
    """Wait for a future to be done while listening for signals, and return all that are."""
    batch: list[Any] = []
    while not batch:
        with contextlib.suppress(queue.Empty):
            batch.append(done.get(timeout=0.1))
        batch += [done.get() for _ in range(done.qsize())]
        # Ctrl-C reaches local workers too, so it takes precedence over their failure.
        poll_here()
    return batch


class Courier:
    """Takes the tasks of one run to the workers. Once it is closed, they may drop its model."""

    def __init__(self) -> None:
        self._run, self._deliveries = next(_numbers), 0
        _going.add(self._run)

    def close(self) -> None:
        """End the run."""
        _going.discard(self._run)

    def run(self, tasks: Sequence[Task], route: Route) -> list[Result]:
        """Return the results of the tasks, in order."""
        done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        # For each future its task, and the worker to which it takes the model, if any.
        out: dict[Any, tuple[int, str | None]] = {}
        results: dict[int, Result] = {}
        refusers: list[set[str]] = [set() for _ in tasks]
        held_back: list[int] = []

        def send(index: int, cargo: Cargo = Cargo.NOTHING, worker: str | None = None) -> None:
            future = route.send(Errand(self._run, tasks[index], cargo), worker)
            out[future] = index, worker if cargo == Cargo.MODEL else None
            future.add_done_callback(done.put)

        def send_again(index: int, worker: str) -> None:
            # A pool gives a task to whoever is idle, who may have the model. So the task first goes
            # round the idle workers, and the further the more of them may have it.
            patience = min(self._deliveries, route.bystanders)
            if any(worker == addressee for _, addressee in out.values()):
                held_back.append(index)
            elif worker in refusers[index] or len(refusers[index]) >= patience:
                send(index, Cargo.MODEL, worker)
            else:
                refusers[index].add(worker)
                send(index)

        for index in range(len(tasks)):
            send(index)
        while out:
            batch = _next_batch(done)
            for future, answer in zip(batch, route.fetch(batch), strict=True):
                index, addressee = out.pop(future)
                if isinstance(answer, Result):
                    results[index] = answer
                    self._deliveries += addressee is not None
                    while held_back:
                        refusers[held_back[-1]].clear()
                        send(held_back.pop())
                elif answer.needs == Cargo.MODEL:
                    send_again(index, answer.worker)
                else:
                    send(index, answer.needs, answer.worker)
        return [results[index] for index in range(len(tasks))]
