import gc
import signal
import sys

import matplotlib
import pytest
from hypothesis import settings
from platforms import NO_SIGNALS, WINDOWS, WithoutPySCF
from waiting import PATIENCE, Scripts

from pyatom._engine import driver
from pyatom._storage import claim

matplotlib.use("agg")
pytest.register_assert_rewrite("helpers")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")
if WINDOWS:
    sys.meta_path.append(WithoutPySCF)


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Keep the libraries that the tests import out of every search for garbage."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture(autouse=True, scope="session")
def steady_speed():
    """Every step seems to take 20 ns, so that a run is cut into the same slices on any machine.

    Nor does a failing write ever last long enough for its folder to be kept.
    """
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(driver, "task_seconds", lambda _, work: 2e-8 * work)
        patch.setattr(claim, "_WORTH_KEEPING_SECONDS", PATIENCE)
        yield


@pytest.fixture(scope="session")
def script_server():
    if WINDOWS:
        pytest.skip(NO_SIGNALS)
    server = Scripts()
    yield server
    server.close()


@pytest.fixture
def scripts(script_server):
    yield script_server
    script_server.end()


@pytest.fixture(autouse=hasattr(signal, "SIGALRM"))
def no_hang():
    previous = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("it hung"))
    signal.alarm(PATIENCE)
    yield
    signal.alarm(0)
    signal.signal(signal.SIGALRM, previous)
