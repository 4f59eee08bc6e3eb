"""`stream`: the rows of a run, a frame at a time."""

import contextlib
import dataclasses
import functools
import inspect
from collections.abc import Generator
from typing import Any

import polars as pl

from pyatom._engine import signals
from pyatom._engine.driver import Nowhere, Sink, progress_bar, slices
from pyatom._engine.ensemble import Ensemble, Plan
from pyatom._jobs import capacity, workload
from pyatom._jobs.arguments import read_settings
from pyatom._jobs.interruption import keeping
from pyatom._jobs.simulate import Order, simulate, writing
from pyatom._results.run import Run
from pyatom._storage.claim import claimed
from pyatom.states import StateLike
from pyatom.units import Quantity


def stream(
    state: StateLike,
    duration: Quantity | None = None,
    *,
    every: float | str = 1,
    **arguments: Any,
) -> Generator[pl.DataFrame, None, None]:
    """Yield the rows of a run as they are made, in memory that does not grow with its length.

    The kernel makes the next frame while the loop works on this one, and then waits. Leaving the
    loop, or calling ``close()``, stops it.

    Parameters
    ----------
    state, duration
        As for `pyatom.simulate`, in atomic units or as strings such as "1 ps".
    every : int or "auto"
        Yield every k-th step as a row; by default all of them.
    **arguments
        Any other argument of `pyatom.simulate` but `precision`, so there is one path unless
        `trajectories` is given. Give a `seed` to be able to repeat the run. With `out` the run
        is also stored, up to where the work stopped; without, no averages or histograms are kept,
        and `snapshots` does nothing.

    Returns
    -------
    generator of polars.DataFrame
        End to end, the frames equal ``run.trajectory``. Each holds whole steps, of all
        trajectories. Where one frame ends and the next begins may differ from call to call.

    Raises
    ------
    ValueError, TypeError
        For bad input, at the call and before any work.
    """
    given = inspect.signature(simulate).bind(state, duration, every=every, **arguments)
    given.apply_defaults()
    if given.arguments["precision"] is not None:
        raise ValueError("precision needs the averages of a whole run: use simulate")
    order = Order.read(read_settings(given.arguments), given.arguments)
    plan = order.plan()
    if order.settings.every is None:
        raise ValueError("every=None keeps no rows, so there is nothing to stream: use simulate")
    if order.folder is None:
        capacity.require_walkers_fit(plan.model, order.settings.trajectories, 1)
    else:
        capacity.require_capacity(order.settings, plan.model, order.folder)
    workload.announce(order.settings, order.resources, order.settings.duration)
    return _frames(order, plan)


def _frames(order: Order, plan: Plan) -> Generator[pl.DataFrame, None, None]:
    settings, folder, resources = order.settings, order.folder, order.resources
    with contextlib.ExitStack() as stack:
        sink: Sink = Nowhere()
        if folder is None:
            ensemble = Ensemble.begin(dataclasses.replace(plan, marks=(), axes=()))
        else:
            stack.enter_context(claimed(folder, overwrite=order.overwrite))
            ensemble = Ensemble.begin(plan)
            data, sink = stack.enter_context(writing(settings, ensemble, folder))
            stack.enter_context(keeping(lambda: Run(data), folder))
        total = settings.steps * settings.trajectories
        bar = stack.enter_context(progress_bar(resources.progress, settings.state.label, 0, total))
        work = functools.partial(slices, ensemble, sink, resources)
        for done, rows in stack.enter_context(contextlib.closing(signals.ahead(work))):
            bar(done)
            if rows is not None:
                yield rows
