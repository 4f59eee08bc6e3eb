"""Shapes of ψ with narrow features, and runs of one record."""

import numpy as np

import pyatom


def gauss(*coordinates):
    return np.exp(-sum(x * x for x in coordinates) / 2)


def dip(distance, width, depth=0.95):
    return 1 - depth * np.exp(-((distance / width) ** 2))


def simulate(state, duration, trajectories, **options):
    defaults = {"dt": duration, "seed": 1, "snapshots": 1, "threads": 1}
    return pyatom.simulate(state, duration, trajectories=trajectories, **defaults | options)


def ends(run):
    return run.trajectory.filter(step=run.settings.steps)
