"""What any release stored opens, and goes on to the values of a run that never stopped."""

import json
import runpy
import shutil

import numpy as np
import polars as pl
import pytest
from helpers import DATA, assert_same, index_of, rewrite_state, sign
from polars.testing import assert_frame_equal

import pyatom
from pyatom import StorageError

KERNEL = pyatom.build_info()["kernel"]
# The tests of passages open their samples.
SAMPLES = sorted(
    f"{path.parent.name}/{path.name}"
    for path in DATA.glob("format-*/*/")
    if "passage" not in path.name
)
# The first version whose general kernel has today's noise. The paper's has never changed.
PRESENT_NOISE = 8
PAPERS = ("run", "superposition", "central", "metropolis", "scan", "polar-scan")


def can_be_repeated(sample):
    """Say whether a fresh run takes the steps that a sample has taken."""
    name = sample.split("/")[1].removeprefix("unfinished-")
    # An adaptive step's length scales its noise, so in these long paths a last bit grows to any
    # size. No fresh run repeats them once a formula is rounded in another order.
    if name in ("central-sum", "dirac"):
        return False
    # A round that falls short of its precision is taken anew, with more paths.
    return name in (*PAPERS, "precision") or index_of(DATA / sample)["kernel"] >= PRESENT_NOISE


def copied(sample, tmp_path):
    return shutil.copytree(DATA / sample, tmp_path / "sample")


def uninterrupted(result):
    if isinstance(result, pyatom.Scan):
        return pyatom.scan_cutoff(**vars(result.settings))
    given = dict(result.settings) | {"duration": None}
    if isinstance(result.state, pyatom.Wavefunction | pyatom.Molecule):
        # A later kernel may draw other starts from the same seed.
        given["start"] = result.outcomes[[f"{x}_start" for x in result.state.space.axes]].to_numpy()
    return pyatom.simulate(**given)


def assert_close(found, expected):
    """Kernels may round otherwise: some hundreds of steps in f64, or for these scans in f32."""
    assert found.complete
    frames, tolerance = ("trajectory", "averages", "running", "histograms"), 1e-9
    if isinstance(found, pyatom.Scan):
        frames, tolerance = ("table",), 2e-5
    for name in frames:
        assert_frame_equal(
            getattr(found, name), getattr(expected, name), rel_tol=tolerance, abs_tol=1e-12
        )


def test_the_script_that_makes_samples_stops_a_run_where_it_says(tmp_path):
    script = runpy.run_path(str(DATA / "make_samples.py"))
    with script["interrupted_at"](script["STOP"]):
        script["RECIPES"]["flow"](out=tmp_path)
    assert pyatom.load(tmp_path).steps_done == script["STOP"]


def test_a_system_from_format_3_keeps_its_own_duration():
    stored = pyatom.load(DATA / "format-3" / "unfinished-double-slit").state
    assert stored.duration == pyatom.systems.double_slit().duration


def test_every_format_has_samples(tmp_path):
    pyatom.simulate("1s", steps=1, out=tmp_path)
    for version in range(1, index_of(tmp_path)["format"] + 1):
        names = ("run", "scan", "unfinished-run", "unfinished-scan")
        assert {f"format-{version}/{name}" for name in names} <= set(SAMPLES)


@pytest.mark.parametrize("name", ["run", "superposition", "central", "scan"])
def test_format_1_opens_with_the_values_it_had(name):
    expected = json.loads((DATA / "format-1" / "expected.json").read_text())[name]
    loaded = pyatom.load(DATA / "format-1" / name)
    for frame, columns in expected.items():
        for column, total in columns.items():
            assert getattr(loaded, frame)[column].sum() == pytest.approx(total, rel=1e-9)


@pytest.mark.parametrize("sample", [name for name in SAMPLES if not can_be_repeated(name)])
def test_a_sample_that_cannot_be_repeated_goes_on_from_where_it_stood(sample, tmp_path):
    folder = copied(sample, tmp_path)
    before = pyatom.load(folder)
    rows, averages, total = before.trajectory, before.averages, before.settings.duration
    # One more record moves each average by far less than the paths differ from each other.
    onward = pyatom.resume(folder, (before.steps_done + 1) * before.settings.dt).averages
    assert not onward.equals(averages)
    for name in averages.columns:
        # A count gains one record's share, and a pole may be met.
        old, new = averages[name].to_numpy(), onward[name].to_numpy()
        share = np.median(np.abs(old)) / before.steps_done
        assert np.median(np.abs(new - old)) <= 0.5 * old.std(ddof=1) + 2 * share, name
    after = pyatom.resume(folder, total)
    assert after.complete
    assert after.trajectory.filter(pl.col("step") <= before.steps_done).equals(rows)
    assert_same(pyatom.load(folder), after)
    first = (own.trajectory.filter(step=0) for own in (after, uninterrupted(after)))
    assert_frame_equal(*first, rel_tol=1e-9, abs_tol=1e-12)


@pytest.mark.parametrize("sample", [*filter(can_be_repeated, SAMPLES)])
def test_a_sample_is_finished_or_extended_to_the_right_values(sample, tmp_path):
    folder = copied(sample, tmp_path)
    before = pyatom.load(folder, verify=not sample.startswith("format-1/"))
    assert before.complete != ("unfinished" in sample)
    after = pyatom.resume(folder, 2 * before.settings.duration if before.complete else None)
    expected = uninterrupted(after)
    assert_close(after, expected)
    assert_close(pyatom.load(folder), expected)


@pytest.mark.parametrize(("name", "leg"), [("run", "."), ("scan", "dt-1")])
def test_a_walker_that_was_misread_would_be_noticed(name, leg, tmp_path):
    folder = copied(f"format-2/unfinished-{name}", tmp_path)

    def swap(arrays):
        names = arrays["walker_names"].tolist()
        slot = names.index("recent_twice_T_r" if name == "scan" else "twice_T_r")
        other = names.index("capped")
        names[slot], names[other] = names[other], names[slot]
        return arrays | {"walker_names": names}

    rewrite_state(folder / leg, "state/walkers*", swap)
    after = pyatom.resume(folder)
    with pytest.raises(AssertionError, match="value mismatch"):
        assert_close(after, uninterrupted(after))


def test_walkers_and_totals_are_read_by_their_names(tmp_path):
    def backwards(arrays):
        named = {"walkers", "walker_names", "totals", "total_names"} & set(arrays)
        return arrays | {name: arrays[name][..., ::-1] for name in named}

    folder = copied("format-2/unfinished-run", tmp_path)
    rewrite_state(folder, "state/*", backwards)
    plain = shutil.copytree(DATA / "format-2" / "unfinished-run", tmp_path / "plain")
    assert_same(pyatom.resume(folder), pyatom.resume(plain))


@pytest.mark.parametrize(("kernel", "message"), [(KERNEL, "damaged"), (KERNEL + 1, "upgrade")])
def test_a_slot_that_is_not_known_is_refused(kernel, message, tmp_path):
    def renamed(arrays):
        return arrays | {"walker_names": ["spin", *arrays["walker_names"][1:]]}

    folder = copied("format-2/run", tmp_path)
    rewrite_state(folder, "state/walkers*", renamed, kernel=kernel)
    with pytest.raises(StorageError, match=message):
        pyatom.load(folder)


def test_which_kernel_took_which_steps_is_kept(tmp_path):
    first = {"kernel": 1, "first_step": 1, "last_step": 20}
    old = pyatom.load(DATA / "format-1" / "run")
    folder = old.save(tmp_path / "old")
    assert (index_of(folder)["kernel"], index_of(folder)["kernels"]) == (1, [first])
    for steps in (30, 50):
        run = pyatom.resume(folder, steps * old.settings.dt)
    for stored in (folder, run.save(tmp_path / "copy")):
        assert index_of(stored)["kernel"] == KERNEL
        assert index_of(stored)["kernels"] == [
            first,
            {"kernel": KERNEL, "first_step": 21, "last_step": 50},
        ]
    assert run.trajectory.filter(pl.col("step") <= 20).equals(old.trajectory)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("run", f"version 1 took steps 1 to 20, and version {KERNEL} took steps 21 to 40."),
        ("scan", f"Kernel versions 1 and {KERNEL} each took some of the steps."),
    ],
)
def test_a_change_of_kernel_is_in_the_notes(name, note, tmp_path):
    folder = copied(f"format-1/{name}", tmp_path)
    before = pyatom.load(folder)
    after = pyatom.resume(folder, 2 * before.settings.duration)
    assert note in " ".join(after.notes)
    assert pyatom.load(folder).notes == after.notes
    assert "Kernel" not in " ".join([*before.notes, *uninterrupted(after).notes])


@pytest.mark.parametrize(("name", "leg"), [("run", "."), ("scan", "dt-1")])
def test_a_later_kernels_work_opens_but_is_not_continued(name, leg, tmp_path):
    folder = copied(f"format-2/unfinished-{name}", tmp_path)
    later = {"kernel": KERNEL + 1, "first_step": 1, "last_step": 301}
    index = index_of(folder / leg) | {"kernel": KERNEL + 1, "kernels": [later]}
    sign(folder / leg, index)
    indexes = {path: path.read_bytes() for path in folder.rglob("*.json")}
    loaded = pyatom.load(folder)
    for stored in (folder, loaded.save(tmp_path / "copy")) if name == "run" else (folder,):
        with pytest.raises(StorageError, match=f"kernel version {KERNEL + 1}, newer.*upgrade"):
            pyatom.resume(stored)
    assert indexes == {path: path.read_bytes() for path in folder.rglob("*.json")}
