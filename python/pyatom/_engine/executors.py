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
from dataclasses import dataclass
from typing import Any

from pyatom import _core
from pyatom._base import checks, fork, limits
from pyatom._engine.signals import gather, poll_here
from pyatom._engine.task import ExecutorError, Result, Task

_SECONDS_BETWEEN_COUNTS = 1.0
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
        if threads is None:
            threads = limits.cores() if executor is None else 1
        progress = None if progress is None else checks.flag("progress", progress)
        return cls(checks.integer("threads", threads, 1, limits.THREADS), executor, progress)

    def workers(self) -> int:
        """Return how many tasks can run at once. A cluster may grow, so ask again each slice."""
        if self.executor is None:
            return 1
        if cluster := _Cluster.of(self.executor):
            return cluster.workers()
        # Executors have no public way to say.
        return int(getattr(self.executor, "_max_workers", None) or limits.cores())

    def run(self, tasks: Sequence[Task]) -> Iterable[Result]:
        """Yield the results of the tasks, in order."""
        if self.executor is None:
            for task in tasks:
                poll_here()
                yield task.run()
        else:
            cluster = _Cluster.of(self.executor)
            yield from cluster.run(tasks) if cluster else _run_in_pool(self.executor, tasks)


class _BrokenPool(ExecutorError, BrokenProcessPool):
    """Caught by those who catch the pool's own error."""


def _run_in_pool(executor: Executor, tasks: Sequence[Task]) -> list[Result]:
    futures: list[Future[Result]] = []
    try:
        futures.extend(executor.submit(task.run) for task in tasks)
        return gather(futures)
    except ExecutorError:
        raise
    except BrokenProcessPool as error:
        raise _BrokenPool("a process of the pool died") from error
    except BrokenExecutor as error:
        raise ExecutorError(f"the executor broke ({error})") from error
    except CancelledError as error:
        raise ExecutorError("the executor cancelled a task") from error
    except RuntimeError as error:
        if len(futures) < len(tasks):
            raise ExecutorError(f"the executor takes no more tasks ({error})") from error
        raise
    finally:
        for future in futures:
            future.cancel()


@dataclass(frozen=True)
class _Cluster:
    """A Dask client. Its calls can block for ever, so they are watched from outside.

    The futures of its `get_executor()` are not used: they stay pending if a fetch fails.
    """

    client: Any
    options: dict[str, Any]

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

    def run(self, tasks: Sequence[Task]) -> list[Result]:
        """Return the results of the tasks, in order. With no worker, wait for one."""
        futures: list[Any] = []

        def compute() -> list[Result]:
            # Submitted even with no worker, since tasks are what an adaptive cluster grows for.
            futures.extend(self.client.submit(task.run, **self.options) for task in tasks)
            return list(self.client.gather(futures))

        try:
            return list(self._call(compute, now_and_then=self.workers))
        finally:
            for future in futures:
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
