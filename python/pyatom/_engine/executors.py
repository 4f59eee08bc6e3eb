"""Tasks run elsewhere: by a `concurrent.futures` executor, or on a Dask cluster."""

import contextlib
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol, TypeVar

from pyatom._base import checks, limits
from pyatom._engine import signals
from pyatom._engine.errors import ExecutorError

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

_HEAD_COUNT_SECONDS = 1.0
# The clients that have no worker and have said so, however many runs share them.
_waiting: weakref.WeakSet[Any] = weakref.WeakSet()


class Job(Protocol[T_co]):
    """Work that can be pickled, and done twice."""

    def run(self) -> T_co: ...


class _BrokenPool(ExecutorError, BrokenProcessPool):
    """Caught by those who catch the pool's own error."""


class Pool:
    """A `concurrent.futures` executor."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor

    def workers(self, poll: signals.Poll) -> int:
        """Return how many tasks can run at once."""
        # Executors have no public way to say.
        return int(getattr(self._executor, "_max_workers", None) or limits.cores())

    def run(self, tasks: Sequence[Job[T]], poll: signals.Poll) -> list[T]:
        """Return the results of the tasks, in order."""
        futures: list[Future[T]] = []
        try:
            for task in tasks:
                futures.append(self._submit(task))
            return signals.gather(futures, poll)
        except BrokenProcessPool as error:
            raise _BrokenPool("a process of the pool died") from error
        except BrokenExecutor as error:
            raise ExecutorError(f"the executor broke ({error})") from error
        except CancelledError as error:
            raise ExecutorError("the executor cancelled a task") from error
        finally:
            for future in futures:
                future.cancel()

    def _submit(self, task: Job[T]) -> Future[T]:
        try:
            return self._executor.submit(task.run)
        except BrokenExecutor:
            raise
        except RuntimeError as error:
            raise ExecutorError(f"the executor takes no more tasks ({error})") from error


class Cluster:
    """A Dask client. Its calls can block for ever, so they are watched from outside.

    The futures of its `get_executor()` are not used: they stay pending if a fetch fails.
    """

    def __init__(self, client: Any, options: dict[str, Any]) -> None:
        self._client, self._options = client, options | {"pure": False}

    def workers(self, poll: signals.Poll) -> int:
        """Return how many tasks can run at once."""
        with self._failures():
            threads = self._await(self._client.nthreads, poll)
        self._say_if_waiting(threads)
        named = checks.listed(self._options.get("workers") or ())
        allowed = [count for address, count in threads.items() if address in named]
        return max(1, sum(allowed or threads.values()))

    def run(self, tasks: Sequence[Job[T]], poll: signals.Poll) -> list[T]:
        """Return the results of the tasks, in order. With no worker, wait for one."""
        counted = time.monotonic()
        head_count: Future[dict[str, int]] | None = None

        def watch() -> None:
            nonlocal counted, head_count
            poll()
            if head_count is None and time.monotonic() - counted > _HEAD_COUNT_SECONDS:
                head_count = _in_background(self._client.nthreads)
            elif head_count is not None and head_count.done():
                self._say_if_waiting(head_count.result())
                counted, head_count = time.monotonic(), None

        futures: list[Any] = []
        try:
            with self._failures():
                # Submitted even with no worker, since tasks are what an adaptive cluster grows for.
                for task in tasks:
                    futures.append(self._client.submit(task.run, **self._options))
                return self._await(lambda: list(self._client.gather(futures)), watch)
        finally:
            for future in futures:
                # Unlike cancel(), this does not wait. It raises if the client's loop has closed.
                with contextlib.suppress(RuntimeError):
                    future.release()

    def _connected(self) -> bool:
        stream = self._client.scheduler_comm
        return self._client.status == "running" and stream is not None and not stream.closed()

    def _await(self, call: Callable[[], T], poll: signals.Poll) -> T:
        def watch() -> None:
            poll()
            if not self._connected():
                raise ConnectionError

        return signals.gather([_in_background(call)], watch)[0]

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        """Name the cause of whatever the cluster, and not a task, has done wrong."""
        from distributed import KilledWorker

        try:
            yield
        except ExecutorError:
            raise
        except KilledWorker as error:
            raise ExecutorError(
                "Dask gave up on a task whose workers kept dying, as they do when out of memory "
                "or walltime"
            ) from error
        except Exception as error:
            if isinstance(error, OSError) or not self._connected():
                raise ExecutorError("the connection to the Dask scheduler is lost") from error
            if isinstance(error, CancelledError):
                raise ExecutorError("the Dask scheduler cancelled a task") from error
            raise

    def _say_if_waiting(self, threads: dict[str, int]) -> None:
        if threads:
            _waiting.discard(self._client)
        elif self._client not in _waiting and sys.stderr is not None:
            _waiting.add(self._client)
            from tqdm import tqdm

            tqdm.write("Waiting for a Dask worker: the scheduler has none.", file=sys.stderr)


def _in_background(call: Callable[[], T]) -> Future[T]:
    """Make a call in a thread that can be abandoned: unlike a pool's, it is not joined at exit."""
    future: Future[T] = Future()

    def work() -> None:
        try:
            future.set_result(call())
        except Exception as error:
            future.set_exception(error)
        except BaseException as error:  # asyncio's CancelledError
            future.set_exception(CancelledError(error))

    threading.Thread(target=work, name="pyatom-dask", daemon=True).start()
    return future


def adapt(executor: Any) -> Pool | Cluster:
    """Check the user's executor, and return what runs tasks on it."""
    dask = sys.modules.get("distributed")
    client, options = executor, {}
    if dask and isinstance(executor, dask.cfexecutor.ClientExecutor):
        # It has no public way back to its client, which alone knows the workers.
        client, options = vars(executor)["_client"], vars(executor)["_kwargs"]
    if dask and isinstance(client, dask.Client):
        if client.asynchronous:
            raise TypeError("executor is an asynchronous Dask Client: give a blocking one")
        return Cluster(client, options)
    if isinstance(executor, Executor):
        return Pool(executor)
    given = checks.shown("executor", executor)
    raise TypeError(f"{given} must be a concurrent.futures.Executor or a Dask Client")
