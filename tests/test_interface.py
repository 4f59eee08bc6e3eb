"""Programs that follow the manual keep working: its names, arguments, columns and flags stay.

After adding to the interface, record the addition with ``python tests/test_interface.py``.
"""

import dataclasses
import inspect
import json
import tomllib

import numpy as np
import pytest
from helpers import DATA, assert_same

import pyatom
from pyatom import cli

RECORD, ROOT = DATA / "interface.json", DATA.parents[1]
MODULES = (
    pyatom,
    pyatom.control,
    pyatom.paper,
    pyatom.plot,
    pyatom.stats,
    pyatom.systems,
    pyatom.units,
)
HIDDEN = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["pyatom"]["hidden"]
# Users get these from pyatom and never call them.
RESULTS = (pyatom.Run, pyatom.Settings, pyatom.Plateau, pyatom.State, pyatom.View, pyatom.Passage)


def shown(value):
    return [name for name in dir(value) if name[0] != "_" and name not in HIDDEN]


def signature(function):
    """Return the positional arguments, then "*" and the keywords, each with its default."""
    words = []
    for name, argument in inspect.signature(function).parameters.items():
        if argument.kind == argument.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        default = argument.default
        words.append(name if default is argument.empty else f"{name}={default!r}")
    return words


def accepts(new, old):
    """Whether every call that fits the old signature means the same under the new."""
    # An argument may gain a default.
    new = [name if (name := word.partition("=")[0]) in old else word for word in new]
    positional = old[: old.index("*")] if "*" in old else old
    added = set(new) - set(old) - {"*"}
    kept = new[: len(positional)] == positional and set(old) - {"*"} <= set(new)
    return kept and all("=" in word for word in added)


def interface():
    run = pyatom.simulate("2p+1", steps=100, method="metropolis", seed=1)
    scan = pyatom.scan_cutoff("2s", [1], [0.001], 0.1, 2)
    calls, names = {}, {}
    for module in MODULES:
        names[module.__name__] = module.__all__
        for name in module.__all__:
            value = getattr(module, name)
            is_error = inspect.isclass(value) and issubclass(value, Exception)
            if callable(value) and not is_error and value not in RESULTS:
                call = f"{module.__name__}.{name}"
                calls[call] = signature(value)
    central = pyatom.CentralState(lambda r: r**2)
    formula = pyatom.Wavefunction(lambda x: np.exp(-(x**2) / 2), lambda x: x**2 / 2)
    passage = pyatom.first_passage("1s", lambda r: r < 9, trajectories=2, seed=1)
    paths = pyatom.simulate("1s", steps=99, trajectories=99, method="adaptive", seed=1)
    states = (run.state, pyatom.state("sp3"), central, formula)
    for value in (run, run.settings, scan, scan.settings, passage, passage.settings, *states):
        kind = type(value).__name__
        names[kind] = shown(value)
        for name in names[kind]:
            if inspect.ismethod(method := getattr(value, name)):
                calls[f"{kind}.{name}"] = signature(method)
    names["View"] = [name for name in dir(pyatom.View) if name[0] != "_"]
    names["Plateau"] = [field.name for field in dataclasses.fields(pyatom.Plateau)]
    names["build_info"], names["exact"] = list(pyatom.build_info()), list(run.state.exact())
    frames = {
        "trajectory": run.trajectory,
        "averages": run.averages,
        "running": run.running,
        "histograms": run.histograms,
        "summary": run.summary(),
        "deviation": run.deviation(),
        "scan.table": scan.table,
        "adaptive averages": paths.averages,
        "mean": paths.mean("r"),
        "ensemble": paths.ensemble("r"),
        "correlation": paths.correlation("z", max_lag=1),
        "relaxation": paths.relaxation(),
        "a formula's rows": pyatom.simulate(formula, steps=1).trajectory,
        "run.outcomes": run.outcomes,
        "run.expect": run.expect("t_end"),
        "passage.outcomes": passage.outcomes,
        "passage.times": passage.times,
        "passage.summary": passage.summary(),
        "fields": pyatom.control.fields("1s", [[1, 0, 0]]),
        "residuals": pyatom.control.residuals("1s", [[1, 0, 0]]),
        "across_trajectories": pyatom.stats.across_trajectories(run.running),
        "blocking": pyatom.stats.blocking(run.trajectory),
    }
    names |= {f"columns of {name}": frame.columns for name, frame in frames.items()}
    for name, command in cli.commands.commands.items():
        flags = [flag for option in command.params for flag in option.opts + option.secondary_opts]
        names[f"pyatom {name}"] = [flag for flag in flags if flag.startswith("-")]
    return {"calls": calls, "names": names}


def broken(now, promised):
    calls = [
        name
        for name, old in promised["calls"].items()
        if name not in now["calls"] or not accepts(now["calls"][name], old)
    ]
    return calls + [
        f"{owner}: {name}"
        for owner, names in promised["names"].items()
        for name in names
        if name not in now["names"].get(owner, ())
    ]


def test_the_interface_is_kept_and_recorded():
    now, promised = interface(), json.loads(RECORD.read_text())
    assert broken(now, promised) == []
    assert broken(promised, now) == [], "record the addition"


@pytest.mark.parametrize("state", ["1s", "3d-2", "sp3", "1s + 2p0"])
def test_an_atom_that_is_given_steps_takes_the_papers(state):
    papers = {"v_max": "1 c", "method": "euler", "trajectories": 1, "radial_noise": True}
    bare = pyatom.simulate(state, steps=50, seed=1)
    assert_same(bare, pyatom.simulate(state, steps=50, seed=1, **papers))


def test_a_scan_is_the_papers_by_default(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    def settings(**given):
        with pytest.raises(KeyboardInterrupt):
            pyatom.scan_cutoff("2s", **given)
        return pyatom.interrupted().settings

    monkeypatch.setattr("pyatom._engine.ensemble.Ensemble.tasks", interrupt)
    caps = [f"{cap} c" for cap in (0.01, 0.03, 0.1, 0.3, 1, 2, 3, 5)]
    steps = [f"{step} zs" for step in (5, 10, 50, 100)]
    assert settings() == settings(v_max=caps, dt=steps, duration="20 ps")


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        ("a b=1 d=0 * e=0 c=2", True),
        ("a b=1 c=2", True),
        ("a=0 b=1 * c=2", True),
        ("a b=3 * c=2", False),
        ("a d=0 b=1 * c=2", False),
        ("a * b=1 c=2", False),
        ("a b=1", False),
        ("a b=1 * c=2 d", False),
    ],
)
def test_a_break_would_be_noticed(new, fits):
    assert accepts(new.split(), ["a", "b=1", "*", "c=2"]) == fits


if __name__ == "__main__":
    current = interface()
    if RECORD.exists() and (lost := broken(current, json.loads(RECORD.read_text()))):
        raise SystemExit(f"These would break: {lost}")
    RECORD.write_text(json.dumps(current, indent=1, sort_keys=True) + "\n")
