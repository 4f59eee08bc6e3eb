"""How a step is taken. Each method is one file, with its defaults, refusals and caveats."""

from pyatom._methods.adaptive import Adaptive
from pyatom._methods.euler import Euler
from pyatom._methods.method import Method
from pyatom._methods.metropolis import Metropolis

METHODS: dict[str, Method] = {method.name: method for method in (Euler(), Metropolis(), Adaptive())}
