"""Figures and movies of any run.

Each function draws on the `ax` or `fig` it is given, or on a new pyplot figure, and returns what it
drew on. None changes matplotlib's settings or needs a display.

A figure is drawn in the units in which its run or state was given, and its data coordinates are in
the units that its axes name. ``units=`` chooses others. A title names the kind of paths and the
state, and ``details=True`` adds the numbers of the run.
"""

from pyatom.plot._averages import angular_momentum, circulation, energies
from pyatom.plot._cloud import cloud
from pyatom.plot._fields import field
from pyatom.plot._histograms import convergence, deviation, distributions, tails
from pyatom.plot._movie import movie
from pyatom.plot._outcomes import arrivals, outcomes, passage
from pyatom.plot._paths import paths, sphere
from pyatom.plot._scan import cutoff_scan
from pyatom.plot._series import correlation, dipole, ensemble, mean, relaxation

__all__ = [
    "angular_momentum",
    "arrivals",
    "circulation",
    "cloud",
    "convergence",
    "correlation",
    "cutoff_scan",
    "deviation",
    "dipole",
    "distributions",
    "energies",
    "ensemble",
    "field",
    "mean",
    "movie",
    "outcomes",
    "passage",
    "paths",
    "relaxation",
    "sphere",
    "tails",
]
