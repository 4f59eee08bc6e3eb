"""Measure every speed that the docs give, and write it into docs/performance.md and the README.

A section is one table. It runs in a process of its own and is written as soon as it ends, and a
failure does not stop the others. All of them take about a quarter of an hour on two cores, which
should be otherwise idle. This needs Linux and the `bench` extra.
"""

import argparse
import importlib
import multiprocessing
import os
import platform
import re
import shutil
import sys
import time
from importlib.metadata import version
from pathlib import Path

import pyatom

ROOT = Path(__file__).resolve().parent.parent
PAGE, README = "docs/performance.md", "README.md"
# Each section is a function in a module of `timed`, which yields a heading and then rows.
SECTIONS = {
    "defaults": "commands",
    "paper_step": "paper_step",
    "one_path": "paper_step",
    "adaptive": "adaptive",
    "time_covered": "adaptive",
    "first_step": "adaptive",
    "observables": "adaptive",
    "particles": "many",
    "molecules": "many",
    "slits": "solvers",
    "split_step": "solvers",
    "choosing": "choosing",
    "eigenstates": "eigenstates",
    "choosing_levels": "eigenstates",
    "driven": "solvers",
    "pictures": "commands",
    "paper": "commands",
    "long_runs": "long_runs",
    "rows": "long_runs",
    "overheads": "long_runs",
    "transfers": "long_runs",
}
# The README's words for a row of the page, its section, how that row begins, and the peer.
HEADLINES = [
    ("A default run of hydrogen's 2p+1", "defaults", "`2p+1`", ""),
    ("A default run of water", "defaults", "`H2O`", ""),
    ("The paper's first eleven figures", "paper", "Figures 1 to 11", ""),
    ("The paper's step", "paper_step", "2p+1", "numba"),
    ("An adaptive step of a formula for helium", "adaptive", "Helium", "numba"),
    ("A Metropolis sweep of water's ten electrons", "molecules", "Water", "PyQMC"),
    ("100,000 Bohmian paths through two slits, with the solving", "slits", "Bohm", "SciPy"),
    ("30 levels of an oscillator in a plane", "eigenstates", "Oscillator in a plane", "qmsolve"),
    ("Solving for an atom in a pulse", "driven", "800 nm", "NumPy"),
]
LIBRARIES = ("NumPy", "SciPy", "numba", "JAX", "PyQMC", "qmsolve", "Dask")
LONGEST_SECONDS = 600


def marked(name: str) -> re.Pattern[str]:
    return re.compile(rf"(<!-- measured: {name} -->\n)(.*?)(<!-- end -->)", re.DOTALL)


def read(path: Path, name: str) -> str:
    """Return what stands between a pair of markers."""
    if not (found := marked(name).search(path.read_text("utf-8"))):
        sys.exit(f"{path} lacks the lines <!-- measured: {name} --> and <!-- end -->")
    return found[2].strip()


def write(path: Path, name: str, text: str) -> None:
    body = f"\n{text}\n\n" if text else ""
    page = marked(name).sub(lambda found: found[1] + body + found[3], path.read_text("utf-8"))
    path.write_text(page, "utf-8")


def table(rows: list[list[str]]) -> str:
    heading, *lines = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([heading, "|---" + "|--:" * (len(rows[0]) - 1) + "|", *lines])


def rows_of(text: str) -> list[dict[str, str]]:
    lines = [[cell.strip() for cell in line.split("|")[1:-1]] for line in text.splitlines()]
    return [dict(zip(lines[0], line, strict=True)) for line in lines[2:]]


def machine() -> str:
    def field(file: str, name: str) -> str:
        found = re.search(rf"{name}\s*: *(.*)", Path("/proc", file).read_text())
        return found[1] if found else "unknown"

    build = pyatom.build_info()
    processor = f"{field('cpuinfo', 'model name')} with {build['simd'].upper()}"
    cores = f"{build['threads']}{' virtual' * ('hypervisor' in field('cpuinfo', 'flags'))} cores"
    memory = int(field("meminfo", "MemTotal").split()[0]) * 1024
    software = [f"pyatom {build['version']}", f"Python {platform.python_version()}"]
    software += [f"{name} {version(name)}" for name in LIBRARIES]
    return "\n".join(
        [
            f"- Processor: {processor}, {cores}",
            f"- Memory: {memory / 1e9:.0f} GB",
            f"- System: {platform.freedesktop_os_release()['PRETTY_NAME']}",
            f"- Software: {', '.join(software)}",
        ]
    )


def headlines(page: Path) -> str:
    """Return the README's table. It is copied from the page's, so the two cannot disagree."""
    rows = [["Work", "Time", "Times as fast"]]
    for words, section, start, peer in HEADLINES:
        if measured := rows_of(read(page, section)):
            row = next(own for own in measured if next(iter(own.values())).startswith(start))
            ratio = f"{row['Times as fast'].split()[0]}, beside {peer}" if peer else ""
            column = next(own for own in row if own.startswith("pyatom")) if peer else "Time"
            rows.append([words, row[column], ratio])
    processor = re.search("Processor: (.*)", read(page, "machine"))
    return f"{table(rows)}\n\nProcessor: {processor[1]}." if processor else ""


def begin(page: Path, description: str) -> None:
    """Describe this machine on the page, and remove any figures of another."""
    if read(page, "machine") != description:
        for name in SECTIONS:
            write(page, name, "")
        write(page, "machine", description)


def measure(name: str, page: Path) -> None:
    rows = []
    for row in getattr(importlib.import_module(f"timed.{SECTIONS[name]}"), name)():
        print("  " + " | ".join(row), flush=True)
        rows.append(row)
    write(page, name, table(rows))


def succeeds(name: str, page: Path) -> bool:
    print(name, flush=True)
    process = multiprocessing.get_context("spawn").Process(target=measure, args=(name, page))
    began = time.perf_counter()
    process.start()
    process.join(LONGEST_SECONDS)
    process.kill()
    process.join()
    ending = "FAILED after" if process.exitcode else "took"
    print(f"{name} {ending} {time.perf_counter() - began:.0f} s\n", flush=True)
    return not process.exitcode


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"by default all of: {' '.join(SECTIONS)}")
    parser.add_argument(
        "--quick",
        action="store_true",
        help="try the sections at tiny sizes, and write to copies of the pages in runs/speeds",
    )
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]}: choose from {' '.join(SECTIONS)}")
    if not pyatom.build_info()["optimised"]:
        parser.error("the kernel was built without optimisation")

    page, readme = ROOT / PAGE, ROOT / README
    if options.quick:
        os.environ["SPEEDS_QUICK"] = "1"
        (folder := ROOT / "runs" / "speeds").mkdir(parents=True, exist_ok=True)
        page, readme = (Path(shutil.copy(path, folder)) for path in (page, readme))
    # An installed package has its bytecode cached.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    # A missing marker is reported now, and not after a measurement.
    for path, name in [(readme, "headlines"), *((page, own) for own in SECTIONS)]:
        read(path, name)

    begin(page, machine())
    try:
        failed = [name for name in options.sections or SECTIONS if not succeeds(name, page)]
    finally:
        write(readme, "headlines", headlines(page))
    if empty := [name for name in SECTIONS if not read(page, name)]:
        print(f"{page} has no figures from this machine for: {' '.join(empty)}")
    if failed:
        sys.exit(f"To repeat what failed: python benches/speeds.py {' '.join(failed)}")


if __name__ == "__main__":
    main()
