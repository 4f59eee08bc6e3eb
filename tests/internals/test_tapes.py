"""The interpreter and what it refuses, interval arithmetic, and the check of a trace."""

import io
import pickle

import mpmath
import numpy as np
import pytest
from graph_helpers import everywhere, variables
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import PPoly
from tape.tape_helpers import EV, NM, X
from tape.written_functions import LIBRARIES, ON_ARRAYS, POINTS, WITH_UNITS, in_place, stored

from pyatom import _core
from pyatom._expressions import (
    Graph,
    Tape,
    TraceError,
    call_on_arrays,
    check_trace,
    real,
    trace,
    trace_condition,
    trace_real,
)
from pyatom._expressions.graph import INSTRUCTIONS, NUMBERS, collection_paused
from pyatom._expressions.intervals import Enclosure
from pyatom._expressions.tape import MEANINGS

SIZES = [0, 5e-324, 1e-310, 1e-200, 0.5, 1, 2.5, 709.7, 709.8, 745, 746, 2.0**52 + 1, 1e308, np.inf]
SPECIAL = np.array([*SIZES, *(-size for size in SIZES[1:]), np.nan])


def sample():
    x, y = variables(2)
    table = real.piecewise([0, 1, 3], [[1, 2], [3, 4]], x)
    first = [real.sin(x) * y + table, real.where(x < y, np.inf, x)]
    return Tape.compile([x, y], first, [real.exp(first[0]), x, 2])


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p", "sin", "cos", "sqrt", "floor"])
def test_functions_hold_to_two_units_in_the_last_place(name):
    rng = np.random.default_rng(1)
    sizes = np.concatenate([10 ** rng.uniform(-n, n, 300) for n in (1, 3, 15, 300)])
    points = np.concatenate([sizes, -sizes, np.arange(1, 200) * np.pi / 2, SPECIAL])
    (x,) = variables(1)
    found = everywhere(Tape.compile([x], [getattr(real, name)(x)]), points[:, None])[:, 0]
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(points)
    ordinary = np.isfinite(expected) & (expected != 0) & np.isfinite(points)
    assert_array_equal(found[~ordinary], expected[~ordinary])
    with mpmath.workprec(100):
        for point, value in zip(points[ordinary], found[ordinary], strict=True):
            exact = getattr(mpmath, name)(mpmath.mpf(point))
            assert abs(value - exact) <= 2 * np.spacing(abs(float(exact))), point


@pytest.mark.parametrize(
    ("ours", "numpys"),
    [
        (real.atan2, np.arctan2),
        (real.minimum, np.minimum),
        (real.maximum, np.maximum),
        (real.equal, np.equal),
        (lambda a, b: a < b, np.less),
        (lambda a, b: a >= b, np.greater_equal),
        (lambda a, b: real.sign(a), lambda a, b: np.sign(a)),
    ],
)
def test_pairs_of_special_values(ours, numpys):
    points = np.stack(np.meshgrid(SPECIAL, SPECIAL), -1).reshape(-1, 2)
    x = variables(2)
    found = everywhere(Tape.compile(x, [ours(*x)]), points)[:, 0]
    assert_allclose(found, numpys(*points.T), rtol=1e-15, atol=1e-323)


# These make sense only after one another, and have tests of their own.
LINKED = ("spline", "entry", "factorise", "factor", "molecule", "molecular")


@pytest.mark.parametrize(("name", "kinds"), [own for own in INSTRUCTIONS if own[0] not in LINKED])
def test_each_instruction_does_what_it_is_read_back_as(name, kinds):
    constants, table = [1.5, -0.25, 3.0, 0.75], [-1.0, 0.5, 2.0]
    row = [{"w": 5, "t": 0, "s": 0}.get(kind, place) for place, kind in enumerate(kinds)]
    code = np.array([NUMBERS[name], 4, *row, 0, 0, 0][:6], "<u4").tobytes()
    core = _core.Tape(
        4, code, np.array(constants).tobytes(), [np.array(table).tobytes()], [(1, [4])]
    )
    points = np.random.default_rng(2).normal(size=(40, 4)) * 2
    x = variables(4)
    pools = {"r": x, "k": [x[0].graph.constant(k) for k in constants]}
    pools |= dict.fromkeys("ts", (x[0].graph.table(table),))
    operands = [pools[kind][place] for kind, place in zip(kinds, row, strict=True) if kind != "w"]
    expected = Tape.compile(x, [MEANINGS[name](*operands)]).evaluate(points)[:, 0]
    assert_allclose(core.evaluate(points.tobytes(), 40, 1), expected, rtol=1e-13)
    wild = np.random.default_rng(3).choice([*SPECIAL, -0.0], (999, 4)).tobytes()
    assert (
        len({core.evaluate(wild, 999, 1, simd).tobytes() for simd in _core.available_simd()}) == 1
    )


def test_a_lane_is_the_same_among_any_number_of_others():
    tape, points = sample(), np.random.default_rng(4).normal(size=(70, 2))
    points[::5] *= 1e20
    whole = everywhere(tape, points)
    for count in range(70):
        assert everywhere(tape, points[70 - count :]).tobytes() == whole[70 - count :].tobytes()
    assert_array_equal(tape.evaluate(points, 1), whole[:, :2])


def test_misaligned_points():
    points = np.frombuffer(b"." + np.arange(8.0).tobytes(), offset=1).reshape(4, 2)
    assert_array_equal(sample().evaluate(points), sample().evaluate(points.copy()))


def test_tables_on_uneven_breaks():
    rng = np.random.default_rng(5)
    breaks, coefficients = np.sort(np.exp(rng.normal(size=300) * 4)), rng.normal(size=(4, 299))
    points = np.concatenate([breaks, np.exp(rng.normal(size=300) * 5), [-1, np.nan]])
    (x,) = variables(1)
    found = everywhere(
        Tape.compile([x], [real.piecewise(breaks, coefficients, x)]), points[:, None]
    )
    assert_allclose(found[:, 0], PPoly(coefficients, breaks)(points), rtol=1e-12)


def test_a_tape_survives_every_way_of_storing_it():
    tape, file = sample(), io.BytesIO()
    np.savez(file, **tape.to_arrays())
    file.seek(0)
    copies = [
        Tape(np.load(file)),
        pickle.loads(pickle.dumps(tape)),
    ]
    assert {tape, sample(), *copies} == {tape}
    x = variables(2)
    assert tape != Tape.compile(x, x)
    points = np.random.default_rng(6).normal(size=(9, 2))
    for copy in [*copies, Tape.compile(x, tape(*x))]:
        assert_allclose(copy.evaluate(points), tape.evaluate(points), rtol=1e-14)


@pytest.mark.parametrize("name", sample().to_arrays())
def test_any_change_to_the_arrays_is_refused(name):
    arrays = sample().to_arrays()
    good = arrays.pop(name)
    changes = [good[1:], good + 1, good - 0.5, -1.0 - good, good[None], "text", None, [[1], []], {}]
    for damaged in [arrays, *({**arrays, name: change} for change in changes)]:
        with pytest.raises(ValueError, match="the tape is damaged"):
            Tape(damaged)


@pytest.mark.parametrize(
    ("rows", "table", "stages", "reason"),
    [
        ([[999, 1]], [0], [(1, [1])], "unknown operation"),
        ([["exp", 1, 2]], [0], [(1, [1])], "read before"),
        ([["exp", 1]], [0], [(1, [2])], "read before"),
        ([["exp", 0]], [0], [(1, [0])], "overwritten"),
        ([["exp", 1], ["log", 1]], [0], [(1, [1]), (2, [1])], "overwritten"),
        ([["exp", 2**32 - 1]], [0], [(1, [0])], "too many registers"),
        ([["exp", 1, 0, 1]], [0], [(1, [1])], "too many operands"),
        ([["sincos", 1, 0, 1]], [0], [(1, [1])], "twice"),
        ([["scale", 1]], [0], [(1, [1])], "constant is missing"),
        ([["lookup", 1, 1]], [0], [(1, [1])], "table is missing"),
        ([["search", 1]], [1, 0], [(1, [1])], "ascend"),
        ([["lookup", 1]], [], [(1, [1])], "empty"),
        ([["lookup", 1]], [np.nan], [(1, [1])], "not finite"),
        ([["exp", 1]], [0], [], "cover"),
        ([["exp", 1]], [0], [(2, []), (1, [])], "out of order"),
    ],
)
def test_the_core_checks_for_itself(rows, table, stages, reason):
    code = np.array([[NUMBERS.get(op, op), *rest, 0, 0, 0, 0][:6] for op, *rest in rows], "<u4")
    with pytest.raises(ValueError, match=reason):
        _core.Tape(1, code.tobytes(), b"", [np.array(table, float).tobytes()], stages)


def test_scrambled_code_is_refused_or_runs_without_a_panic():
    arrays, rng, ran = sample().to_arrays(), np.random.default_rng(7), 0
    points = rng.choice(SPECIAL, (40, 2)).tobytes()
    tables = [
        t.tobytes() for t in np.split(arrays["tables"], np.cumsum(arrays["table_sizes"])[:-1])
    ]
    for _ in range(2000):
        code = arrays["code"].copy()
        code[rng.integers(len(code))] = rng.integers(rng.choice([4, 50, 2**32]))
        stages = [(len(code) // 6, arrays["outputs"].tolist())]
        try:
            core = _core.Tape(2, code.tobytes(), arrays["constants"].tobytes(), tables, stages)
        except ValueError:
            continue
        ran += core.evaluate(points, 40, 1).size == 200
    assert 100 < ran < 1500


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


def test_conditions_keep_their_structure_even_on_a_tape():
    x = variables(2)
    traced = trace_condition(lambda x, y: (x <= 1) & ~((y > 2) | (x < y)), x)
    assert traced is (x[0] <= 1) & ~((x[1] > 2) | (x[0] < x[1]))
    assert Tape.compile(x, [traced])(*x) == [traced]
    with pytest.raises(TraceError, match="must return a condition"):
        trace_condition(lambda x, y: x - 1, x)
    with pytest.raises(TraceError, match="must be real"):
        trace_real(lambda x, y: x + 1j * y, x)


def test_the_check_tells_a_false_trace_from_rounding():
    def check(function, points=POINTS):
        x = variables(2)
        return check_trace(function, x, trace(function, x), points)

    assert check(in_place) == len(POINTS)
    assert check(lambda x, y: np.exp(-x * x), [[1, 0], [40, 0]]) == 1
    assert check(lambda x, y: np.sin(np.pi * x / 7 * 3 * 7), [[1, 0], [5, 0]]) == 2
    assert check(lambda x, y: np.exp(-x) * 1e200, [[740, 0]]) == 0
    assert check(lambda x, y: x > 0) == len(POINTS)
    with pytest.raises(TraceError, match="gives 0"):
        check(lambda x, y: x * (not isinstance(x, float)))
    rng = np.random.default_rng(3)
    for false in (
        lambda x, y: x + rng.random(),
        lambda x, y: x * (1 + 1e-5 * isinstance(x, float)),
    ):
        with pytest.raises(TraceError, match="but its trace gives"):
            check(false)


@pytest.mark.parametrize("unit", LIBRARIES.values(), ids=LIBRARIES)
def test_units_in_code_that_needs_the_whole_array(unit):
    height, width = 0.3 * unit("eV"), 0.1 * unit("nm")

    def step(x):
        return stored(np.zeros(len(x)), slice(len(x) // 2, None), height) * x.max() / width

    assert_allclose(call_on_arrays(step, X), (X > 0.5) * 9 * EV / NM, rtol=1e-6)
    by_hand = call_on_arrays(lambda x: (x / x.max() * unit("nm")).to(unit("m")), X)
    assert_allclose(by_hand, X / 3 * NM, rtol=1e-6)


@pytest.mark.parametrize("unit", LIBRARIES.values(), ids=LIBRARIES)
@pytest.mark.parametrize("formula", WITH_UNITS)
def test_units_work_on_arrays_as_in_a_trace(formula, unit):
    with np.errstate(invalid="ignore"):
        expected = formula(X, NM, EV)
    found = call_on_arrays(lambda x: formula(x, unit("nm"), unit("eV")), X)
    assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("function", ON_ARRAYS)
def test_the_check_can_tell_at_every_point_of_a_script(function):
    x = variables(1)
    assert check_trace(function, x, trace(function, x), X) == len(X)


def test_the_one_entry_of_an_array_is_traced_though_the_check_would_refuse_it():
    x = variables(2)
    found = trace_real(lambda x, y: np.exp(-(np.asarray(x) ** 2)) * np.atleast_1d(y)[0], x)
    expected = np.exp(-(POINTS[:, 0] ** 2)) * POINTS[:, 1]
    assert_allclose(everywhere(Tape.compile(x, [found]), POINTS)[:, 0], expected, rtol=1e-10)
