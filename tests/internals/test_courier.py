"""A state reaches each worker once. The workers are local processes, and bytes are counted."""

import contextlib
import gc
import itertools
import multiprocessing
import pickle
import warnings
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster
from engine.engine_helpers import LOOPBACK
from grid import test_windows as windows
from helpers import assert_same

import pyatom
from pyatom._engine import courier, driver
from pyatom._engine.task import Model

SPAWN = multiprocessing.get_context("spawn")
RUN = {"duration": 1, "dt": 1 / 128, "trajectories": 4, "seed": 1, "every": 8, "snapshots": None}


def grid(speed=1.0, points=400):
    x, t = np.linspace(-12, 12, points), np.linspace(0, 1, 41)[:, None]
    values = windows.packet(x - speed * t, t) * np.exp(1j * speed * (x - speed * t / 2))
    return pyatom.Grid(values, {"x": x}, times=t[:, 0])


def solved():
    return pyatom.evolve(lambda x: np.exp(-(x**2) / 2 + 2j * x), lambda x: x**2 / 2, (-9, 9), 20)


CASES = {
    "grid": lambda: RUN | {"state": grid()},
    "solved": lambda: RUN | {"state": solved(), "duration": 20, "dt": 20 / 128},
    "level": lambda: RUN | {"state": pyatom.eigenstates(lambda x: x**2 / 2, (-8, 8), count=2)[1]},
    "molecule": lambda: RUN | {"state": "LiH", "method": "metropolis"},
}


class InTurn(Executor):
    """Gives each task to the process that has been idle longest, and notes its bytes."""

    def __init__(self, *processes):
        self.processes, self._max_workers = list(processes), len(processes)
        self.sent, self.turn = [], 0

    def submit(self, task):
        process = self.processes[self.turn % len(self.processes)]
        self.turn += 1
        self.sent.append((process, len(pickle.dumps(task))))
        future = process.submit(task)
        future.exception()
        return future

    def large(self):
        """Return the processes that were sent more than walkers, once for each time."""
        least = min(size for _, size in self.sent)
        return [process for process, size in self.sent if size > least + 1000]


@pytest.fixture(scope="module")
def processes():
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(ProcessPoolExecutor(1, SPAWN)) for _ in range(3)]


@pytest.fixture(autouse=True)
def slices_of_16_steps(monkeypatch):
    def sixteen(ensemble, resources, workers, work):
        return min(ensemble.step + 16, ensemble.plan.steps), -(-len(ensemble.moving) // workers)

    monkeypatch.setattr(driver, "_next_slice", sixteen)


def models_held():
    return sum(issubclass(type(own), Model) for own in gc.get_objects())


def frames_solved():
    count = windows.Packet.advances
    windows.forget()
    return count


@pytest.mark.parametrize("name", CASES)
def test_each_worker_is_sent_a_state_once(name, processes):
    settings, pool = CASES[name](), InTurn(*processes[:2])
    assert_same(pyatom.simulate(**settings, executor=pool), pyatom.simulate(**settings))
    assert len(pool.sent) == 2 + 2 * 8
    assert pool.large() == processes[:2]


def test_frames_that_can_be_solved_again_do_not_travel():
    state = solved()
    pyatom.simulate(state, trajectories=1)
    (source,) = state.sources
    assert len(pickle.dumps(state)) < 20 * source.frame_bytes
    assert len(source.times) > 100


@pytest.mark.parametrize("workers", [2, 3])
def test_idle_workers_do_not_make_a_pool_send_it_for_ever(workers, processes):
    settings, pool = RUN | {"state": grid(), "trajectories": 1}, InTurn(*processes[:workers])
    assert_same(pyatom.simulate(**settings, executor=pool), pyatom.simulate(**settings))
    assert len(pool.large()) < workers


def test_a_solver_carries_on_and_a_new_worker_begins_at_the_bookmark(processes):
    class Replacing(InTurn):
        """Whoever refuses a task is the only one that is idle, and so gets the next."""

        def submit(self, errand):
            self.processes[1] = processes[1 if errand.task.step < 96 else 2]
            future = super().submit(errand)
            self.turn -= isinstance(future.result(), courier.Refusal)
            return future

    for process in processes:
        process.submit(frames_solved).result()
    settings = RUN | {"state": windows.state(801), "duration": 4, "dt": 1 / 32}
    pool = Replacing(*processes[:2])
    assert_same(pyatom.simulate(**settings, executor=pool), pyatom.simulate(**settings))
    stayed, left, joined = (process.submit(frames_solved).result() for process in processes)
    assert stayed == 800
    assert 600 <= left < 700
    assert 0 < joined < 300
    assert pool.large() == processes


def test_a_worker_that_sat_out_is_sent_only_the_bookmark(processes):
    class Resting(InTurn):
        def submit(self, task):
            self.processes = processes[: 1 if 6 <= len(self.sent) < 14 else 2]
            return super().submit(task)

    settings = RUN | {"state": windows.state(801), "duration": 4, "dt": 1 / 32}
    pool = Resting(*processes[:2])
    assert_same(pyatom.simulate(**settings, executor=pool), pyatom.simulate(**settings))
    sizes = [size for _, size in pool.sent]
    assert len(pool.large()) > 2 == sum(size > max(sizes) / 2 for size in sizes)


def test_runs_share_workers_and_leave_only_the_last_state_there(processes):
    states, pool = [grid(speed) for speed in (0.5, 1.0, 1.5, 2.0)], InTurn(*processes[:2])
    streams = [pyatom.stream(state, **RUN, executor=pool) for state in states]
    rounds = zip(*streams, strict=True)
    frames = [*itertools.islice(rounds, 3)]
    # No run can have ended yet. Later, what a worker holds depends on whose task it had last.
    assert sum(process.submit(models_held).result() for process in processes[:2]) >= 4
    frames += rounds
    assert len(frames) > 8
    for state, last in zip(states, frames[-1], strict=True):
        assert last.equals(pyatom.simulate(state, **RUN).trajectory.tail(last.height))
    assert not frames[-1][0].equals(frames[-1][1])
    pyatom.simulate(states[0], **RUN, executor=pool)
    assert [process.submit(models_held).result() for process in processes[:2]] == [1, 1]


def test_runs_that_take_turns_are_each_sent_once(processes):
    pool = InTurn(processes[0])
    for _ in zip(*(pyatom.stream(grid(v), **RUN, executor=pool) for v in range(4)), strict=True):
        pass
    assert len(pool.large()) == 4


def test_a_worker_keeps_few_states_of_other_programs(processes, monkeypatch):
    pool, held = InTurn(processes[2]), []
    for name in "abcde":
        monkeypatch.setattr(courier, "_name_of", lambda _, name=name: name)
        pyatom.simulate("1s", steps=1, executor=pool)
        held.append(processes[2].submit(models_held).result())
    assert held[2:] == [3, 3, 3]


def test_a_resumed_run_sends_the_state_once_more(processes, tmp_path):
    state, pool = grid(), InTurn(*processes[:2])
    pyatom.simulate(state, **RUN | {"duration": 0.5}, out=tmp_path, executor=pool)
    resumed = pyatom.resume(tmp_path, 1, executor=pool)
    assert resumed.trajectory.equals(pyatom.simulate(state, **RUN).trajectory)
    assert pool.large() == 2 * processes[:2]


def test_workers_that_keep_nothing_still_finish():
    names = itertools.count()

    def afresh(task):
        courier._kept.clear()
        answer = pickle.loads(pickle.dumps(task))()
        courier._kept.clear()
        refused = isinstance(answer, courier.Refusal)
        return answer._replace(worker=str(next(names))) if refused else answer

    settings = RUN | {"state": grid()}
    with ThreadPoolExecutor(1) as pool:
        submit = pool.submit
        pool.submit = lambda task: submit(afresh, task)
        assert_same(pyatom.simulate(**settings, executor=pool), pyatom.simulate(**settings))
    assert next(names) == 8


def test_threads_are_sent_no_copy(monkeypatch):
    monkeypatch.setattr(Model, "__reduce_ex__", lambda *_: pytest.fail("it was pickled"))
    before = dict(courier._kept)
    with ThreadPoolExecutor(2) as pool:
        assert pyatom.simulate(grid(), **RUN, executor=pool).complete
    assert courier._kept == before


def test_dask_moves_one_copy_to_each_worker_whatever_its_threads(monkeypatch):
    settings, uploaded = RUN | {"state": grid(points=20_000)}, []
    size = len(pickle.dumps(settings["state"]))
    cluster = LocalCluster(n_workers=2, threads_per_worker=2, **LOOPBACK)
    with cluster, Client(cluster) as client:
        submit = client.submit

        def counted(call, *arguments, **options):
            uploaded.append(len(pickle.dumps(arguments)))
            return submit(call, *arguments, **options)

        monkeypatch.setattr(client, "submit", counted)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Sending large graph")
            found = pyatom.simulate(**settings, executor=client)
        fetched = client.run(
            lambda dask_worker: sum(own["total"] for own in dask_worker.transfer_incoming_log)
        )
    assert_same(found, pyatom.simulate(**settings))
    assert size > 1e7
    assert len(uploaded) > 4 * 8
    assert (sum(uploaded) + sum(fetched.values())) / size == pytest.approx(2, abs=0.05)
