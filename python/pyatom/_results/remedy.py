"""The call to make when a run was too short to have errors."""

import contextlib
import shlex
from typing import NamedTuple

from pyatom import states
from pyatom._engine.settings import Settings

_PURPOSE = "For an error on every average"


class Remedy(NamedTuple):
    """The same state at a precision of 1%, which starts its paths from the Born law."""

    settings: Settings

    def _name(self) -> str | None:
        """Return the state's name, if that alone would give the state."""
        state = self.settings.state
        with contextlib.suppress(ValueError):
            if states.state(state.name) == state:
                return state.name
        return None

    def in_python(self) -> str:
        """Return the advice as a call of `simulate`."""
        name = self._name()
        state = "run.state" if name is None else f'"{name}"'
        return f"{_PURPOSE}: pyatom.simulate({state}, precision=0.01)"

    def in_shell(self) -> str:
        """Return the advice as a command."""
        if (name := self._name()) is None or name.startswith("-"):
            return f"{_PURPOSE}, run this state with --precision 1% as the only setting."
        return f"{_PURPOSE}: pyatom run {shlex.quote(name)} --precision 1%"
