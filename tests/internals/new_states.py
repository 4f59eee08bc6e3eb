"""Kinds of state that the package does not know. Each gives only its space and its flow."""

from pyatom._expressions import real
from pyatom.states import State
from pyatom.states._parts.flow import Flow
from pyatom.states._parts.space import Space
from pyatom.states._parts.spherical import Spherical


class Whirl(State):
    """A Gaussian that turns as a rigid body, as in a magnetic field. No phase has this current."""

    name = "whirl"

    def __init__(self, rate, mass=1.0):
        self.rate, self.space = rate, Space(("x", "y"), (mass, mass))

    def flow(self, point, t):
        x, y = point
        square = x * x + y * y
        return Flow(-square, [-self.rate * y, self.rate * x], averages={"square": square})


class Swing(State):
    """An oscillator's coherent state, whose centre is at 2 cos t."""

    name, space = "swing", Space(("q",))

    def flow(self, point, t):
        (q,) = point
        offset = q - 2 * real.cos(t)
        return Flow(-offset * offset, [-2 * real.sin(t)], potential=q * q / 2)


class Excited(State):
    """An oscillator's first excited state, which has a node."""

    name, space = "excited", Space(("x",))

    def flow(self, point, t):
        (x,) = point
        return Flow(real.log(x * x) - x * x, [0], potential=x * x / 2, nodal_sign=x)


class SpinUp(State):
    """Hydrogen's 1s with Pauli's spin current."""

    name, space = "1s up", Spherical()

    def flow(self, point, t):
        x, y, z = point
        r = real.sqrt(x * x + y * y + z * z)
        return Flow(-2 * r, [-y / r, x / r, 0], potential=-1 / r)
