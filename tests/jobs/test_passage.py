"""First passages, against quadrature and closed forms."""

import functools
import math
import multiprocessing
import shutil
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from helpers import DATA, SIGMAS, UNLIKELY, before_task, press_ctrl_c, sigmas
from jobs.passage_helpers import STREAM, WELL, far, inward, passage
from polars.testing import assert_frame_equal
from scipy import integrate, stats

import pyatom
from pyatom import cli

TABLE = {row[:2]: row[2] for row in pl.read_csv(DATA / "paths.csv").rows()}
BALL = pyatom.Wavefunction(lambda x, y, z: np.exp(-(x * x + y * y + z * z) / 2))


def mean_time(density, start, target, behind):
    """The mean time in one dimension, from the stationary density."""

    def integrand(y):
        return integrate.quad(density, behind, y)[0] / density(y)

    return 2 * integrate.quad(integrand, start, target)[0]


@pytest.mark.parametrize(
    ("state", "start", "end", "count"),
    [("1s", 2, 1, 40_000), ("1s", 0, 1, 20_000), ("2p+1", 8, 3, 8000), ("2s", 5, 3, 8000)],
)
def test_times_in_hydrogen_are_those_of_quadrature(state, start, end, count):
    target = (lambda r: r <= end) if end < start else (lambda r: r >= end)
    found = passage(state, target, count, start=(start, 1, 0))
    rows = {row[0]: row[1:3] for row in found.summary().rows()}
    for name, words in (("mean", "mean"), ("std", "standard deviation of the")):
        exact, (estimate, error) = (
            TABLE[state, f"{words} time from r={start} to r={end}"],
            rows[name],
        )
        assert abs(estimate - exact) < SIGMAS * error < abs(estimate - 1.15 * exact)
    assert found.times["r"].to_numpy() == pytest.approx(end, rel=1e-9)
    assert rows["arrived"][0] == 1


def test_the_whole_law_of_times_and_places():
    found = passage(STREAM, lambda x: x >= 0.3, 20_000, start=(0, 0)).times
    law = stats.invgauss(1 / 0.3, scale=0.3**2)
    assert stats.kstest(found["time"], law.cdf).pvalue > UNLIKELY
    assert stats.kstest(found["time"] * 1.1, law.cdf).pvalue < UNLIKELY
    assert stats.kstest(found["y"] / found["time"].sqrt(), "norm").pvalue > UNLIKELY


def test_a_target_may_move():
    times = passage(STREAM, lambda x, t: x >= 3 - 2 * t, start=(0, 0)).times["time"]
    assert sigmas(times, 1) < SIGMAS < sigmas(times, 1.05)


def test_or_open_at_a_time():
    found = passage(WELL, lambda x, t: (t >= 1.234) & (x > -50), 50, start=(0,))
    assert found.times["time"].to_numpy() == pytest.approx(1.234, abs=1e-9)


@functools.cache
def plain_times():
    return passage(WELL, lambda x: x >= 1, start=(0,)).times["time"]


def test_the_plain_spelling_is_right():
    exact = mean_time(lambda x: np.exp(-x * x), 0, 1, -9)
    assert sigmas(plain_times(), exact) < SIGMAS < sigmas(plain_times(), 1.2 * exact)


@pytest.mark.parametrize(
    "target",
    [
        lambda x: ~(np.exp(3 * x) < math.exp(3)),
        lambda x: (x >= 1) & (x <= 1.001),
        lambda x: abs(x - 1.001) <= 0.001,
        lambda x: abs(x - 1) <= 1e-9,
        lambda x: (x - 1.001) ** 2 <= 1e-6,
        lambda x: (x > 1) | (x > 1.00001) | (x < -40),
        lambda x: np.floor(x) >= 1,
        lambda x: np.floor(x) == 1,
        lambda x: np.floor(1000 * x) >= 1000,
        lambda x: (x + 20) % 30 >= 21,
        lambda x: np.where(x > 1, 5.0, 0.0) > 1,
        lambda x: np.where(x < 0, 10 * x, x) >= 1,
        lambda x: np.sign(x - 1) > 0,
        lambda x: np.heaviside(x - 1, 0) > 0.5,
        lambda x: np.maximum(x, 1) > 1,
        lambda x: np.clip(x, 0.5, 1) >= 1,
        lambda x: np.log(x) >= 0,
        lambda x: np.sqrt(x) >= 1,
        lambda x: np.sqrt(x - 1) >= 0,
        lambda x: np.cbrt(x) >= 1,
        lambda x: (x - 1) ** 3 >= 0,
        lambda x: x**3 + x >= 2,
        lambda x: x * x - 2.002 * x + 1.002 <= 0,
        lambda x: (x - 1) + abs(x - 1) > 0,
        lambda x: np.cosh(x - 1.001) <= np.cosh(0.001),
        lambda x: x * abs(x) >= 1,
        lambda x: (1 / x < 1) & (x > 0),
        lambda x: 1 / (x - 1) > 0,
        lambda x: np.tanh(20 * (x - 1)) > 0,
        lambda x: np.tanh(1e3 * (x - 1)) > 0,
        lambda x: np.arctan(1e4 * (x - 1)) > 0,
        lambda x: 1 / (1 + np.exp(-500 * (x - 1))) > 0.5,
        lambda x: np.sin(x / 4) >= math.sin(0.25),
        lambda x: np.interp(x, [-3, 0, 0.5, 2], [-1, 0, 4, 7]) >= 5,
        lambda x: np.exp(-((x - 1.3) ** 2) / 0.03) > math.exp(-3),
    ],
)
def test_every_spelling_of_a_target_gives_each_path_the_same_time(target):
    found = passage(WELL, target, 400, start=(0,))
    # A touch that one box is too small for, another spelling's may still hold.
    same = (found.times["time"] - plain_times().head(400)).abs() < 1e-4
    assert same.sum() >= 398
    assert (found.times["x"] - 1).abs().max() < 0.0021
    assert found.summary()["stderr"][0] is not None


@pytest.mark.parametrize(
    ("state", "start", "target", "exact"),
    [
        (WELL, (0,), lambda x: x * x >= 0.01, 0.010033),
        (WELL, (0,), lambda x: x**4 >= 1e-16, 1e-8),
        (WELL, (0,), lambda x: (x >= 0.3) | (x <= -0.3), 0.092766),
        (BALL, (0, 0, 0), lambda x, y, z: x * x + y * y + z * z >= 0.01, 0.003340),
    ],
)
def test_a_target_may_be_much_nearer_than_a_step(state, start, target, exact):
    times = passage(state, target, 10_000, start=start).times["time"] / exact
    assert sigmas(times, 1) < SIGMAS < sigmas(times, 1.08)


def test_a_start_on_the_boundary_takes_no_time():
    assert passage("1s", lambda r: r < 1, 200, start=(1, 1, 2)).times["time"].max() == 0


def test_a_boundary_may_jump_or_hold_for_an_instant():
    found = passage(WELL, lambda x, t: abs(x) >= np.where(t < 0.3, 9, 0.2), 300, start=(0,)).times
    assert 0.3 <= found["time"].min() < 0.3 + 1e-9
    assert 0.2 <= found["x"].abs().min() < found["x"].abs().max() < 3
    for diffusion in (0, 1):
        instant = passage(WELL, lambda t: abs(t - 2.5) < 1e-7, 20, diffusion=diffusion).times
        assert instant["time"].to_numpy() == pytest.approx(2.5 - 1e-7, abs=1e-12)


def test_a_condition_that_cannot_be_decided_gets_a_note_and_no_error():
    # At this triple root the terms cancel to rounding over a width of 1e-5.
    found = passage(WELL, lambda x: x**3 - 3 * x * x + 3 * x - 1 >= 0, 60, start=(0.9,), limit=0.3)
    with pytest.warns(pyatom.AccuracyWarning) as said:
        assert found.summary()["stderr"].null_count() == 4
    assert any("neither found nor ruled out" in str(one.message) for one in said)


def test_a_node_is_not_reached_between_two_steps():
    odd = pyatom.Wavefunction(lambda x: x * np.exp(-x * x / 2))
    assert passage(odd, lambda x: x <= 0, 500, start=(1,), limit=20).times["time"].count() == 0
    assert passage(odd, lambda x: x <= 0.1, 500, start=(1,), limit=20).times["time"].count() > 50


def test_a_small_sphere():
    exact = mean_time(lambda r: r * r * np.exp(-2 * r), 0.5, 0.02, 30)
    times = passage("1s", lambda r: r < 0.02, 2000, start=(0.5, 0, 0)).times["time"]
    assert sigmas(times, exact) < SIGMAS < sigmas(times, 1.3 * exact)


def test_a_cone_is_the_same_by_its_angle_and_its_cosine():
    angle, cosine = (
        passage("1s", target, 300, start=(1, 1, 0))
        for target in (lambda theta: theta < 0.2, lambda z, r: z / r > math.cos(0.2))
    )
    assert ((angle.times["time"] - cosine.times["time"]).abs() < 1e-4).sum() >= 298
    assert cosine.summary()["stderr"][0] is not None


def test_a_wedge_is_entered_on_both_sides():
    found = passage("1s", lambda phi: phi < 1, start=(1, np.pi / 2, 0.5 + np.pi)).times
    far_side = (found["phi"] - 1).abs() < (found["phi"].cos() - 1).abs()
    assert sigmas(far_side, 0.5) < SIGMAS


@pytest.mark.parametrize(("mass", "diffusion"), [(4, 1), (1, 0.25)])
def test_mass_and_diffusion_scale_the_times(mass, diffusion):
    state = pyatom.Wavefunction(lambda x: np.exp(-(x**2) / 2), mass=mass)
    times = passage(state, lambda x: x >= 1, start=(0,), diffusion=diffusion).times["time"]
    exact = 4 * mean_time(lambda x: np.exp(-x * x), 0, 1, -9)
    assert sigmas(times, exact) < SIGMAS < sigmas(times, exact / 2)


def test_bohms_paths_arrive_when_the_formula_says():
    packet = pyatom.Wavefunction(lambda x, t: np.exp(-(x**2) / (2 + 2j * t)) / np.sqrt(1 + 1j * t))
    starts = np.linspace(0.3, 2.9, 8)
    found = passage(packet, lambda x: x >= 3, 8, start=starts[:, None], diffusion=0)
    assert found.times["time"].to_numpy() == pytest.approx(np.sqrt((3 / starts) ** 2 - 1), abs=1e-3)


def test_a_cap_opens_a_node():
    r = np.linspace(1e-6, 60, 600_000)
    drift = np.clip(1 / (r - 2) - 0.5, -0.7, 0.7)
    density = r**2 * np.exp(2 * integrate.cumulative_trapezoid(drift, r, initial=0))
    behind = np.cumsum(density[::-1])[::-1] * (r[1] - r[0])
    exact = 2 * np.sum((behind / density)[(r > 1) & (r < 5)]) * (r[1] - r[0])
    times = passage("2s", lambda r: r <= 1, 500, start=(5, 0, 0), v_max=0.7).times["time"]
    assert sigmas(times, exact) < SIGMAS < sigmas(times, 1.5 * exact)


def test_paths_past_the_limit_are_reported_and_spoil_no_other():
    whole, cut = inward(1000), inward(1000, limit=2)
    late = whole.times["time"] > 2.1
    assert cut.times.filter(late).drop("trajectory").count().sum_horizontal()[0] == 0
    early = whole.times["time"] < 1.9
    assert_frame_equal(cut.times.filter(early), whole.times.filter(early), rel_tol=1e-12)
    with pytest.warns(pyatom.AccuracyWarning, match="had not arrived after 2 ħ/Eh.*at least"):
        mean, spread, median, arrived = cut.summary()["estimate"]
    assert (mean, spread) == (None, None)
    assert median == pytest.approx(whole.times["time"].median(), rel=1e-12)
    assert arrived == cut.times["time"].count() / 1000


def test_a_start_inside_takes_no_time():
    found = inward(1000, start="born")
    starts = np.linalg.norm(pyatom.state("1s").sample(1000, 1), axis=1)
    assert np.array_equal(found.times["time"] == 0, starts <= 1)
    assert found.times.filter(time=0)["r"].to_numpy() == pytest.approx(starts[starts <= 1])
    assert "began in the target" in found.notes[0]


def test_a_seed_gives_the_same_times_anywhere(monkeypatch):
    def outward(count=300, **options):
        # Many of these take several epochs.
        return passage("1s", lambda r: r > 4.5, count, **options).times

    expected = outward()
    assert expected["time"].max() > 512
    assert outward(threads=3).equals(expected)
    assert outward(7).equals(expected.head(7))
    assert not outward(7, seed=2).equals(expected.head(7))
    spawn = multiprocessing.get_context("spawn")
    for pool in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, spawn)):
        with pool:
            assert outward(executor=pool).equals(expected)
    for name in pyatom.build_info()["simd_available"]:
        monkeypatch.setenv("PYATOM_SIMD", name)
        assert outward(40).equals(expected.head(40))


def test_saving_and_loading(tmp_path):
    starts = np.column_stack([np.linspace(2, 3, 300), np.ones((300, 2))])
    found = inward(limit=3, start=starts, out=tmp_path / "a")
    loaded = pyatom.load(pyatom.load(tmp_path / "a").save(tmp_path / "b"), verify=True)
    assert loaded.times.equals(found.times)
    assert loaded.summary("si").equals(found.summary("si"))
    assert np.array_equal(loaded.settings.start, starts)
    assert "median" in CliRunner().invoke(cli.commands, ["show", str(tmp_path / "b")]).output
    with pytest.raises(pyatom.StorageError, match="already holds a passage"):
        found.save(tmp_path / "a")
    assert pyatom.resume(tmp_path / "a").times.equals(found.times)
    pyatom.simulate("1s", steps=1, out=tmp_path / "a", overwrite=True)
    assert isinstance(pyatom.load(tmp_path / "a"), pyatom.Run)

    times = tmp_path / "b" / "times.parquet"
    times.write_bytes(times.read_bytes()[:100] + b"x" + times.read_bytes()[101:])
    with pytest.raises(pyatom.StorageError, match="checksum"):
        pyatom.load(tmp_path / "b", verify=True)


def test_a_stored_sample_opens(tmp_path):
    stored = pyatom.load(DATA / "format-2" / "passage", verify=True)
    assert (stored.state, stored.times.shape) == (pyatom.state("1s"), (20, 8))
    assert stored.times["r"].drop_nulls().to_numpy() == pytest.approx(1)
    assert pyatom.load(stored.save(tmp_path), verify=True).times.equals(stored.times)
    with pytest.raises(pyatom.StorageError, match="format 2.*cannot be resumed"):
        pyatom.resume(tmp_path)


def test_a_stored_sample_resumes(tmp_path):
    folder = shutil.copytree(DATA / "format-3" / "unfinished-passage", tmp_path / "sample")
    before = pyatom.load(folder, verify=True)
    arrived, followed = before.times.drop_nulls(), before.followed
    assert 0 < arrived.height < 20
    # An earlier kernel took its steps, on other noise, so no fresh run repeats it.
    after = pyatom.resume(folder)
    assert after.times["time"].count() == 20
    assert_frame_equal(after.times.filter(pl.col("time") <= followed), arrived)
    assert after.outcomes["r_end"].to_list() == pytest.approx([4] * 20)


def test_ctrl_c_keeps_the_arrivals_so_far(tmp_path):
    whole = far().times
    with before_task(press_ctrl_c, 3) as executor, pytest.raises(KeyboardInterrupt):
        far(out=tmp_path, executor=executor)
    for kept in (pyatom.interrupted(), pyatom.load(tmp_path)):
        assert not kept.complete
        assert 0 < kept.times["time"].count() < 300
        assert kept.times.drop_nulls().equals(whole.filter(pl.col("time") <= kept.followed))
        assert kept.summary()["estimate"].to_list()[:2] == [None] * 2
    assert pyatom.resume(tmp_path).times.equals(whole)


def test_a_new_limit_follows_the_last_paths_further(tmp_path):
    first = inward(4000, limit=0.7, out=tmp_path)
    assert first.outcomes["t_end"].max() == first.followed == 0.7
    with pytest.raises(ValueError, match="shorter than"):
        pyatom.resume(tmp_path, 0.5)
    assert pyatom.resume(tmp_path, 0.9).followed == 0.9
    times = pyatom.resume(tmp_path, 500).times
    assert times.filter(pl.col("time") <= 0.7).equals(first.times.drop_nulls())
    assert sigmas(times["time"], 1.9431472) < SIGMAS < sigmas(times["time"], 2.3)
    assert pyatom.load(tmp_path, verify=True).times.equals(times)


def test_progress_counts_arrivals(capsys):
    inward(progress=True)
    assert "300/300" in capsys.readouterr().err


def test_ten_paths_get_no_errors():
    assert inward(10).summary()["stderr"].null_count() == 4


def test_units():
    found = inward()
    seconds = found.summary("si").row(0, named=True)
    assert seconds["unit"] == "s"
    assert seconds["estimate"] / pyatom.to_si(found.times)["time"].mean() == pytest.approx(1)
    assert seconds["estimate"] / found.times["time"].mean() == pytest.approx(
        2.4188843e-17, rel=1e-7, abs=0
    )


@pytest.mark.parametrize(
    ("target", "message"),
    [
        (1, "must be a condition, such as lambda r"),
        (lambda q: q < 1, "target takes q: name its parameters after some of x, y, z, r"),
        (lambda r: r - 1, "must return a condition"),
        (lambda r: r == 1, "must be a region"),
        (lambda r: 1 < r < 2, "target: An `if`"),
        (lambda r: r < 1 or r > 3, "&, |, ~"),
        (lambda r: math.exp(r) < 2, "np.exp"),
    ],
)
def test_bad_targets_are_refused(target, message):
    with pytest.raises((ValueError, TypeError), match=message):
        passage("1s", target)


def test_pictures():
    found = inward(1000, limit=5)
    density, survival = pyatom.plot.passage(found).axes
    heights, edges, _ = density.patches[0].get_data()
    assert heights @ np.diff(edges) == pytest.approx(found.times["time"].count() / 1000, abs=0.01)
    assert survival.lines[0].get_ydata()[-1] == pytest.approx(
        found.times["time"].null_count() / 1000
    )
    sphere = pyatom.plot.arrivals(found)
    assert (sphere.get_xlabel(), sphere.get_ylabel()) == (r"$\phi$ (rad)", r"$\theta$ (rad)")
    screen = pyatom.plot.arrivals(passage(STREAM, lambda x: x > 1, 100, start=(0, 0)))
    assert screen.get_xlabel() == "$y$ ($a_0$)"
    with pytest.raises(ValueError, match="choose from x, y, z"):
        pyatom.plot.arrivals(found, "q")


def test_a_frame_of_starts_gives_its_time():
    packet = pyatom.Wavefunction(lambda x, t: (1 + 1j * t) ** -0.5 * np.exp(-(x**2) / (2 + 2j * t)))
    rows = pyatom.simulate(packet, 1, start=1, diffusion=0).trajectory
    run = pyatom.simulate(packet, 2, start=rows.tail(1), diffusion=0)
    assert run.outcomes["x_end"].item() == pytest.approx(np.sqrt(10), rel=1e-4)
    found = pyatom.first_passage(packet, lambda x: x**2 > 10, start=rows.tail(1), diffusion=0)
    assert found.times["time"][0] == pytest.approx(2, rel=1e-3)
    with pytest.raises(ValueError, match="rows at times from"):
        pyatom.simulate(packet, 2, start=rows.tail(2), trajectories=2)
