"""Where tasks run: in this process, on a `concurrent.futures` executor, or on a Dask cluster."""

import contextlib
import contextvars
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyatom import _core
from pyatom._base import checks, fork, limits
from pyatom._engine.courier import Cargo, Courier, Errand, Refusal
from pyatom._engine.signals import gather, poll_here
from pyatom._engine.task import ExecutorError, Result, Task

_SECONDS_BETWEEN_COUNTS = 1.0
# Dask warns of a task that is a few times larger, so a model is sent in pieces.
_PIECE_BYTES = 2**22
# The clients that have no worker and have said so, however many runs share them.
_waiting: weakref.WeakSet[Any] = weakref.WeakSet()


@dataclass(frozen=True)
class Resources:
    """Where and how visibly work is done. None of it changes a result."""

    threads: int = 1
    executor: Any = None
    progress: bool | None = False

    @classmethod
    def read(cls, threads: Any, executor: Any, progress: Any) -> "Resources":
        """Check the user's arguments, and that this process can simulate."""
        fork.refuse_if_unsafe()
        _core.simd()
        if not (executor is None or _Cluster.of(executor) or isinstance(executor, Executor)):
            given = checks.shown("executor", executor)
            raise TypeError(f"{given} must be a concurrent.futures.Executor or a Dask Client")
        threads = checks.threads(threads) or (limits.cores() if executor is None else 1)
        progress = None if progress is None else checks.flag("progress", progress)
        return cls(threads, executor, progress)

    def workers(self) -> int:
        """Return how many tasks can run at once. A cluster may grow, so ask again each slice."""
        if self.executor is None:
            return 1
        if cluster := _Cluster.of(self.executor):
            return cluster.workers()
        # Executors have no public way to say.
        return int(getattr(self.executor, "_max_workers", None) or limits.cores())

    def run(self, tasks: Sequence[Task], courier: Courier) -> Iterable[Result]:
        """Yield the results of the tasks, in order."""
        if self.executor is None:
            for task in tasks:
                poll_here()
                yield task.run()
        elif cluster := _Cluster.of(self.executor):
            yield from cluster.run(tasks, courier)
        else:
            yield from _Pool(self.executor, self.workers() - 1).run(tasks, courier)


class _BrokenPool(ExecutorError, BrokenProcessPool):
    """Caught by those who catch the pool's own error."""


@dataclass(frozen=True)
class _Pool:
    """The route of one slice through an executor, which cannot address a worker."""

    executor: Executor
    bystanders: int
    futures: list[Future[Result | Refusal]] = field(default_factory=list)

    def send(self, errand: Errand, worker: str | None) -> Future[Result | Refusal]:
        try:
            self.futures.append(self.executor.submit(errand))
        except BrokenExecutor:
            raise
        except RuntimeError as error:
            raise ExecutorError(f"the executor takes no more tasks ({error})") from error
        return self.futures[-1]

    def fetch(self, futures: list[Future[Result | Refusal]]) -> list[Result | Refusal]:
        return [future.result() for future in futures]

    def run(self, tasks: Sequence[Task], courier: Courier) -> list[Result]:
        """Return the results of the tasks, in order."""
        try:
            return courier.run(tasks, self)
        except ExecutorError:
            raise
        except BrokenProcessPool as error:
            raise _BrokenPool("a process of the pool died") from error
        except BrokenExecutor as error:
            raise ExecutorError(f"the executor broke ({error})") from error
        except CancelledError as error:
            raise ExecutorError("the executor cancelled a task") from error
        finally:
            for future in self.futures:
                future.cancel()


def _on_dask(errand: Errand, *pieces: Any) -> Result | Refusal:
    """Run an errand, and sign any refusal with the address that Dask knows the worker by."""
    from distributed import get_worker

    answer = errand(*pieces)
    return answer._replace(worker=get_worker().address) if isinstance(answer, Refusal) else answer


@dataclass(frozen=True)
class _Cluster:
    """A Dask client. Its calls can block for ever, so they are watched from outside.

    The futures of its `get_executor()` are not used: they stay pending if a fetch fails.
    """

    client: Any
    options: dict[str, Any]
    # Those of one slice, and among them the pieces of the model.
    futures: list[Any] = field(default_factory=list)
    pieces: list[Any] = field(default_factory=list)
    bystanders: int = 0

    @classmethod
    def of(cls, executor: Any) -> "_Cluster | None":
        """Return the cluster behind the user's executor, if there is one."""
        dask = sys.modules.get("distributed")
        client, options = executor, {}
        if dask and isinstance(executor, dask.cfexecutor.ClientExecutor):
            # It has no public way back to its client, which alone knows the workers.
            client, options = vars(executor)["_client"], vars(executor)["_kwargs"]
        if not (dask and isinstance(client, dask.Client)):
            return None
        if client.asynchronous:
            raise TypeError("executor is an asynchronous Dask Client: give a blocking one")
        return cls(client, options | {"pure": False})

    def workers(self) -> int:
        """Return how many tasks can run at once, and tell the user if there is no worker."""
        threads = self._call(self.client.nthreads)
        if threads:
            _waiting.discard(self.client)
        elif self.client not in _waiting and sys.stderr is not None:
            _waiting.add(self.client)
            from tqdm import tqdm

            tqdm.write("Waiting for a Dask worker: the scheduler has none.", file=sys.stderr)
        named = checks.listed(self.options.get("workers") or ())
        allowed = [count for address, count in threads.items() if address in named]
        return max(1, sum(allowed or threads.values()))

    def send(self, errand: Errand, worker: str | None) -> Any:
        """Submit an errand. A model is uploaded once, and workers fetch it from one another."""
        from distributed.protocol.pickle import dumps

        options = self.options
        if worker is not None:
            options = options | {"workers": [worker], "allow_other_workers": True}

        def submit(*call: Any) -> Any:
            self.futures.append(self.client.submit(*call, **options))
            return self.futures[-1]

        if errand.cargo < Cargo.MODEL:
            return submit(_on_dask, errand)
        if not self.pieces:
            # Unlike scattered data, the results of tasks are made again if their worker dies.
            # Dask moves arrays with fewer copies than bytes.
            whole = np.frombuffer(dumps(errand.task.model), np.uint8)
            for low in range(0, len(whole), _PIECE_BYTES):
                self.pieces.append(submit(np.asarray, whole[low : low + _PIECE_BYTES]))
        return submit(_on_dask, replace(errand, cargo=Cargo.BOOKMARK), *self.pieces)

    def fetch(self, futures: list[Any]) -> list[Result | Refusal]:
        return list(self.client.gather(futures))

    def run(self, tasks: Sequence[Task], courier: Courier) -> list[Result]:
        """Return the results of the tasks, in order. With no worker, wait for one."""

        def look_around() -> None:
            # The courier may be waiting for a lost result while another task has failed.
            for failed in [future for future in self.futures if future.status == "error"]:
                failed.result()
            self.workers()

        try:
            # Submitted even with no worker, since tasks are what an adaptive cluster grows for.
            return list(self._call(lambda: courier.run(tasks, self), now_and_then=look_around))
        finally:
            for future in self.futures:
                # Unlike cancel(), this does not wait. It raises if the client's loop has closed.
                with contextlib.suppress(RuntimeError):
                    future.release()

    def _call(self, call: Callable[[], Any], now_and_then: Callable[[], Any] = lambda: None) -> Any:
        """Make a call of the client, and name the cause of whatever the cluster has done wrong."""
        from distributed import KilledWorker

        future: Future[Any] = Future()
        last = time.monotonic()

        def work() -> None:
            try:
                future.set_result(call())
            except BaseException as error:  # asyncio's CancelledError is no Exception
                future.set_exception(error if isinstance(error, Exception) else CancelledError())

        def watch() -> None:
            nonlocal last
            poll_here()
            stream = self.client.scheduler_comm
            if self.client.status != "running" or stream is None or stream.closed():
                raise ConnectionError
            if time.monotonic() - last > _SECONDS_BETWEEN_COUNTS:
                now_and_then()
                last = time.monotonic()

        # Unlike a pool's, this thread can be abandoned: it is not joined at exit.
        threading.Thread(target=contextvars.copy_context().run, args=[work], daemon=True).start()
        try:
            return gather([future], watch)[0]
        except ExecutorError:
            raise
        except KilledWorker as error:
            raise ExecutorError(
                "Dask gave up on a task whose workers kept dying, as they do when out of memory "
                "or walltime"
            ) from error
        except OSError as error:
            raise ExecutorError("the connection to the Dask scheduler is lost") from error
        except CancelledError as error:
            raise ExecutorError("the Dask scheduler cancelled a task") from error


def build_info() -> dict[str, Any]:
    """Describe the kernel in use.

    Returns
    -------
    dict
        ``version``; ``kernel``, which changes whenever a seed's trajectory does; ``simd``, the
        instruction set in use; ``simd_available``, those that ``PYATOM_SIMD`` may name here;
        ``jit``, whether steps are compiled, which ``PYATOM_JIT=0`` turns off;
        ``optimised``; and ``threads``, the default thread count.
    """
    return {
        "version": _core.VERSION,
        "kernel": _core.KERNEL_VERSION,
        "simd": _core.simd(),
        "simd_available": _core.available_simd(),
        "jit": _core.jit(),
        "optimised": _core.OPTIMISED,
        "threads": limits.cores(),
    }
