"""How a step is taken. Each method is one file, with its defaults and refusals."""

from pyatom._engine.methods.adaptive import Adaptive
from pyatom._engine.methods.euler import Euler
from pyatom._engine.methods.method import Method
from pyatom._engine.methods.metropolis import Metropolis

METHODS: dict[str, Method] = {method.name: method for method in (Euler(), Metropolis(), Adaptive())}
