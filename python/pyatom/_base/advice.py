"""The remedies that a note offers: only those that can be followed, spelt as they are typed."""

import math
import re
import shlex
from typing import NamedTuple

from pyatom._base import limits
from pyatom._base.unit_systems import Units

_QUOTES = "\"'"
_ARGUMENT = re.compile(
    r"""\b(dt|method|precision|refine|start|trajectories)=(["'][^"']*["']|\d+(?:\.\d+)?)"""
)


def rough(number: float) -> str:
    """Write a number to one digit."""
    return f"{float(f'{number:.1g}'):,.15g}"


def enough(number: float) -> int:
    """Round a count up to one digit."""
    decade = 10 ** math.floor(math.log10(max(number, 1)))
    return int(math.ceil(number / decade - 1e-9) * decade)


def time_argument(name: str, time: float, units: Units) -> str:
    """Write a time that is only a guide as an argument, such as ``dt="0.5 fs"``."""
    return f'{name}="{units.text(time, "time", 2).replace("ħ/Eh", "au")}"'


def either(*remedies: str) -> str:
    """Join those remedies that are not empty into a sentence, with a space before it."""
    text = ", or ".join(filter(None, remedies))
    return text and f" {text[0].upper()}{text[1:]}."


def for_the_command(text: str) -> str:
    """Spell the arguments in a note as the options of the command."""
    text = _ARGUMENT.sub(lambda m: f"--{m[1]} {shlex.quote(m[2].strip(_QUOTES))}", text)
    text = re.sub(r"\blimit=", "--duration to pyatom resume", text)
    return re.sub(r"\bv_max\b", "--v-max", text)


class Advice(NamedTuple):
    """What could be changed in a run to get more out of it. A remedy that cannot be is empty."""

    # How many times as long the run could usefully be.
    room: float = math.inf
    # Whether each path was given its own start.
    listed: bool = False
    # Whether the starts were given, and could have been drawn from the Born law.
    could_be_born: bool = False

    def longer(self, factor: float | None = None) -> str:
        """Advise a longer run. An estimate below twice would only invite a second refusal."""
        if (times := enough(max(2.0, factor or 0))) > self.room:
            return ""
        return f"run about {times:,} times as long" if factor else "run longer"

    def more_paths(self, count: int | None = None) -> str:
        """Advise more paths from the same kind of start."""
        if count is None:
            return "use more trajectories"
        return f"use trajectories={count} or more" + ", each with its start" * self.listed

    def born(self) -> str:
        """Advise starts from the Born law."""
        return "use start='born'" * self.could_be_born

    def born_ensemble(self, count: float) -> str:
        """Advise so many paths from the Born law, which the state must have."""
        if (count := enough(count)) > limits.TRAJECTORIES:
            return ""
        return f"use trajectories={count}" + " with start='born'" * self.could_be_born


# For paths whose length is not the user's to choose, or says nothing of their error.
MORE_PATHS = Advice(room=1)
