"""The time and honesty of a default call: ``python benches/first_call.py [SEEDS [FILE]]``.

Each named state is run bare and with a short duration. A seed takes about a minute on two cores.
Results are added to FILE as they come, and those that it already holds are not made again.
"""

import itertools
import json
import sys
import time
from pathlib import Path
from typing import Any

import polars as pl

import pyatom

STATES = (
    *("1s", "2s", "2p0", "2p+1", "3s", "3d+2", "3dxy", "sp3", "1s + 2p0", "10s", "50s", "30,29,29"),
    *("1s1/2", "2s1/2", "2p3/2", "helium", "helium(spin=triplet)", "h2_ion"),
    *("h2_ion(parity=ungerade)", "kepler(10, 0.6)", "double_slit", "barrier", "slits"),
)
DURATIONS = ("bare", "0.1 fs")
# An average may miss its exact value by this share of it, and by so many errors besides.
BIAS, ERRORS = 0.003, 4


def measure(name: str, duration: str, seed: int) -> dict[str, Any]:
    began, used = time.perf_counter(), time.process_time()
    run = pyatom.simulate(name, None if duration == "bare" else duration, seed=seed, progress=False)
    summary = run.summary()
    seconds, cpu = time.perf_counter() - began, time.process_time() - used
    estimate, error, exact = summary.select("estimate", "stderr", "exact").to_numpy().T
    miss = abs(estimate - exact)
    # A constant has no error to test.
    tested = error > 1e-6 * abs(exact) + 1e-12
    return {
        "state": name,
        "duration": duration,
        "seed": seed,
        "paths": run.settings.trajectories,
        "seconds": seconds,
        "cpu": cpu,
        "missing": summary["stderr"].null_count(),
        "off": int((miss > BIAS * abs(exact) + ERRORS * error + 1e-12).sum()),
        "tested": int(tested.sum()),
        "covered": int((miss < 2 * error)[tested].sum()),
    }


def main(seeds: int, file: Path) -> None:
    lines = file.read_text().splitlines() if file.exists() else []
    rows = [json.loads(line) for line in lines]
    done = {(row["seed"], row["state"], row["duration"]) for row in rows}
    file.parent.mkdir(parents=True, exist_ok=True)
    # No two calls share a seed, or alike states would miss together.
    calls = itertools.product(range(seeds), STATES, DURATIONS)
    for seed, (_, name, duration) in enumerate(calls):
        if (seed, name, duration) not in done:
            rows.append(measure(name, duration, seed))
            with file.open("a") as opened:
                print(json.dumps(rows[-1]), file=opened)

    sums = pl.col("missing", "off", "tested", "covered").sum()
    longest = pl.col("seconds", "cpu").max()
    table = pl.DataFrame(rows).group_by("state", "duration", maintain_order=True)
    print("| State | Duration | Paths | Most seconds | Of CPU | No error | Off | Covered |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for own in table.agg(pl.col("paths").median(), longest, sums).iter_rows(named=True):
        print(
            "| {state} | {duration} | {paths:,.0f} | {seconds:.1f} | {cpu:.1f} | {missing} | {off} "
            "| {covered} of {tested} |".format(**own)
        )
    missing, off, tested, covered = pl.DataFrame(rows).select(sums).row(0)
    print(f"{len(rows)} calls: {missing} averages have no error, and {off} are off.")
    print(f"Two errors cover {covered / tested:.1%} of {tested:,} averages.")


if __name__ == "__main__":
    count, path = (*sys.argv[1:], *("5", "runs/first_call.jsonl")[len(sys.argv) - 1 :])
    main(int(count), Path(path))
