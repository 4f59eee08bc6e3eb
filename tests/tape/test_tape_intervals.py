"""Interval arithmetic never rules out a box in which a condition holds."""

import numpy as np
import pytest

from pyatom._expressions import Graph, Tape, trace_condition
from pyatom._expressions.graph import collection_paused
from pyatom._expressions.intervals import Enclosure

UNARY = [np.sin, np.cos, np.exp, np.log, np.sqrt, np.tanh, np.abs, np.floor, np.sign, np.arctan]
UNARY += [
    np.square,
    np.cosh,
    np.reciprocal,
    np.log1p,
    lambda a: np.interp(a, [-1, 0, 2], [1, -2, 0]),
]
BINARY = [np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum, np.arctan2]
BINARY += [lambda a, b: np.where(a > 0.3, b, a), np.remainder]


def formula(random, depth):
    if not depth:
        which, slope, level = random.integers(2), *random.normal(size=2)
        return lambda *x: slope * x[which] + level
    if random.random() < 0.5:
        function, inner = random.choice(UNARY), formula(random, depth - 1)
        return lambda *x: function(inner(*x))
    function, a, b = random.choice(BINARY), formula(random, depth - 1), formula(random, depth - 1)
    return lambda *x: function(a(*x), b(*x))


@collection_paused()
def verdicts(seed, shrink=1.0):
    """Whether a random condition holds at some points of each box, and whether it may."""
    random, graph = np.random.default_rng(seed), Graph()
    f, level, negated = formula(random, 3), random.normal(), random.random() < 0.3
    point, ends = graph.inputs("x", "y"), graph.inputs("x0", "x1", "y0", "y1")
    condition = trace_condition(lambda x, y: (f(x, y) < level) ^ negated, point)
    may_hold = Enclosure({point[0]: ends[:2], point[1]: ends[2:]}).may_hold(condition)
    centres, widths = random.normal(size=(300, 1, 2)), 10 ** random.uniform(-4, 0.5, (300, 1, 2))
    samples = centres + widths * random.uniform(-1, 1, (300, 40, 2))
    boxes = (centres + shrink * widths * [[-1], [1]]).transpose(0, 2, 1).reshape(300, 4)
    holds = Tape.compile(point, [condition]).evaluate(samples).any(axis=(1, 2))
    return holds, Tape.compile(ends, [may_hold]).evaluate(boxes)[:, 0] > 0


@pytest.mark.parametrize("first", range(0, 120, 30))
def test_no_box_is_ruled_out_wrongly_and_most_empty_ones_are(first):
    holds, may = np.concatenate([verdicts(seed) for seed in range(first, first + 30)], axis=1)
    assert not (holds & ~may).any()
    assert may[~holds].mean() < 0.2


def test_a_box_that_is_too_small_would_be_noticed():
    holds, may = np.concatenate([verdicts(seed, 0.5) for seed in range(10)], axis=1)
    assert (holds & ~may).any()
