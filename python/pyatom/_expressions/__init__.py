"""Formulas as data: traced from NumPy code, differentiated, and compiled for the core."""

from . import real
from .arrays import call_on_arrays
from .checking import check_trace
from .complex import Complex
from .errors import TraceError
from .graph import Graph, Node
from .hooks import python_function
from .logarithmic import LogDerivatives
from .quantities import in_atomic_units
from .reverse_mode import ReversePass, gradient, laplacian
from .scaled import Scaled
from .tape import Tape
from .traced import Traced
from .tracing import MAX_OPERATIONS, trace, trace_condition, trace_real

__all__ = [
    "MAX_OPERATIONS",
    "Complex",
    "Graph",
    "LogDerivatives",
    "Node",
    "ReversePass",
    "Scaled",
    "Tape",
    "TraceError",
    "Traced",
    "call_on_arrays",
    "check_trace",
    "gradient",
    "in_atomic_units",
    "laplacian",
    "python_function",
    "real",
    "trace",
    "trace_condition",
    "trace_real",
]
