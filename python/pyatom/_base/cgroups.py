"""The limits that Linux control groups set on this process: a container's, or a batch job's."""

import functools
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

PROCESS = Path("/proc/self")


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _unescape(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _folders(process: Path, controller: str) -> Iterator[Path]:
    """Yield the process's group and all above it, since each of their limits binds it."""
    groups = {}
    for names, path in re.findall(r"^\d+:([^:\n]*):(.*)$", _read(process / "cgroup"), re.MULTILINE):
        if not names or controller in names.split(","):
            groups["cgroup" if names else "cgroup2"] = PurePosixPath(path)
    mounts = r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S+ (\S+)$"
    for root, mount, kind, options in re.findall(
        mounts, _read(process / "mountinfo"), re.MULTILINE
    ):
        if kind in groups and (kind == "cgroup2" or controller in options.split(",")):
            # A container may mount only its own branch of the tree.
            group, branch = groups[kind], _unescape(root)
            inner = group.relative_to(branch) if group.is_relative_to(branch) else PurePosixPath()
            yield from (Path(_unescape(mount), level) for level in (inner, *inner.parents))


def _numbers(folder: Path, *names: str) -> list[int]:
    """Return the numbers in some files, leaving out "max" and -1, which mean no limit."""
    words = (word for name in names for word in _read(folder / name).split())
    return [int(word) for word in words if word.isdecimal() and int(word)]


@functools.cache
def memory(process: Path) -> float:
    """Return the least limit on memory in bytes, or infinity."""
    folders = _folders(process, "memory")
    found = (_numbers(folder, "memory.max", "memory.limit_in_bytes") for folder in folders)
    return min((limit for limits in found for limit in limits), default=math.inf)


@functools.cache
def cores(process: Path) -> float:
    """Return the least quota of processor time, rounded up to whole cores, or infinity."""
    folders = _folders(process, "cpu")
    found = (_numbers(f, "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us") for f in folders)
    return min((math.ceil(pair[0] / pair[1]) for pair in found if len(pair) == 2), default=math.inf)
