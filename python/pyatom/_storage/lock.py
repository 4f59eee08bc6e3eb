"""One writer for a folder, with the system's lock or without.

The system's lock ends with its process, but some network file systems have none. So each writer
also leaves a marker that says who it is, and where there is no lock the marker alone decides.
"""

import contextlib
import json
import os
import socket
import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from pyatom._storage import files
from pyatom._storage.files import StorageError

LOCK = ".lock"
_MARKER = ".writer"
NAMES = {LOCK, _MARKER, _MARKER + files.PARTIAL}


def _process_table() -> str:
    """Name the set of processes that this one can see. Containers may share a host's name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return ""


class _Holder(NamedTuple):
    host: str
    process_table: str
    pid: int
    job: str | None
    since: str
    system_lock: bool

    @classmethod
    def this_process(cls, *, system_lock: bool) -> "_Holder":
        job, since = os.environ.get("SLURM_JOB_ID"), time.strftime("%Y-%m-%d %H:%M:%S %z")
        return cls(socket.gethostname(), _process_table(), os.getpid(), job, since, system_lock)

    @classmethod
    def read(cls, marker: Path) -> "_Holder | None":
        """Return None for a marker that is missing or makes no sense."""
        try:
            holder = cls(**json.loads(marker.read_bytes()))
        except (OSError, ValueError, TypeError):
            return None
        return holder if isinstance(holder.pid, int) and 0 < holder.pid < 2**31 else None

    def has_ended(self, successor: "_Holder") -> bool:
        """Say whether that is certain. Silence is no proof: a suspended job may wake and write."""
        if self.system_lock and successor.system_lock:
            return True
        in_sight = (self.host, self.process_table) == (successor.host, successor.process_table)
        # On Windows, signal 0 is Ctrl-C and no question.
        if in_sight and sys.platform != "win32":
            try:
                os.kill(self.pid, 0)
            except OSError as error:
                return isinstance(error, ProcessLookupError)
        return False


def _busy(folder: Path, marker: Path | None = None) -> StorageError:
    """Return the refusal. `marker` is what stands in the way, if the system's lock does not."""
    who = "another run"
    if holder := _Holder.read(marker or folder / _MARKER):
        job = f", SLURM job {holder.job}" if holder.job else ""
        who += f" (process {holder.pid} on {holder.host}{job}, since {holder.since})"
    if marker is None:
        return StorageError(
            f"{folder} is being written by {who}: wait for it, or choose another folder"
        )
    return StorageError(
        f"{folder} is being written by {who}, or was when that run was killed; without file "
        f"locks there is no telling. If it has ended, delete {marker} and try again"
    )


@contextlib.contextmanager
def _system_lock(folder: Path) -> Iterator[bool]:
    """Hold the system's lock if there is one, and yield whether there is."""
    import filelock

    lock = filelock.FileLock(folder / LOCK, timeout=0, fallback_to_soft=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise _busy(folder) from None
    except OSError:
        # ENOSYS, ENOLCK and ENOTSUP are all in use. A folder that cannot be written fails next.
        pass
    try:
        yield lock.is_locked
    finally:
        lock.release()


def _place_marker(marker: Path, writer: _Holder) -> None:
    # Only one process can create the draft, so only one at a time judges the marker and takes it.
    draft = marker.with_name(marker.name + files.PARTIAL)
    try:
        file = draft.open("wb" if writer.system_lock else "xb")
    except FileExistsError:
        raise _busy(marker.parent, draft) from None
    try:
        with file:
            if marker.exists() and not ((old := _Holder.read(marker)) and old.has_ended(writer)):
                raise _busy(marker.parent, marker)
            file.write(json.dumps(writer._asdict()).encode())
            file.flush()
            files.sync(file.fileno())
        files.patiently(lambda: draft.replace(marker))
    except BaseException:
        draft.unlink(missing_ok=True)
        raise


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the folder's only writer."""
    marker = folder / _MARKER
    with contextlib.ExitStack() as stack:
        try:
            files.make_directory(folder)
            writer = _Holder.this_process(system_lock=stack.enter_context(_system_lock(folder)))
            _place_marker(marker, writer)
        except StorageError:
            raise
        except OSError as error:
            raise StorageError(
                f"cannot write in {folder} ({error.strerror}): choose another folder"
            ) from error
        try:
            yield
        finally:
            # The marker may have been deleted by hand, and now be another writer's.
            if _Holder.read(marker) == writer:
                with contextlib.suppress(OSError):
                    files.remove(marker)
