"""Formulas as data: traced from NumPy code, differentiated, and compiled for the core."""

from . import real as real
from .checking import check_trace as check_trace
from .complex import Complex as Complex
from .derivatives import ReversePass as ReversePass
from .derivatives import divergence as divergence
from .derivatives import gradient as gradient
from .derivatives import laplacian as laplacian
from .graph import Graph as Graph
from .graph import Node as Node
from .hooks import python_function as python_function
from .logarithmic import LogDerivatives as LogDerivatives
from .quantities import in_atomic_units as in_atomic_units
from .refusals import TraceError as TraceError
from .scaled import Scaled as Scaled
from .tape import Tape as Tape
from .traced import Traced as Traced
from .tracing import call_on_arrays as call_on_arrays
from .tracing import call_on_particles as call_on_particles
from .tracing import trace as trace
from .tracing import trace_condition as trace_condition
from .tracing import trace_each as trace_each
from .tracing import trace_real as trace_real
