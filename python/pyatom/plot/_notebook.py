"""The display of figures and movies in a notebook."""

import base64
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
from matplotlib.figure import Figure

# Before Python 3.12, only the class for this system can be extended.
if TYPE_CHECKING:
    _SystemPath = Path
else:
    _SystemPath = type(Path())

_TAGS = {
    ".gif": '<img alt="A movie" src="data:image/gif;base64,{}">',
    ".mp4": '<video controls loop style="max-width: 100%" src="data:video/mp4;base64,{}"></video>',
}


class ShownOnce(Figure):
    """A figure that, once shown as a cell's value, is not shown again as the cell ends."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)
        return {}  # IPython goes on to draw it as it does any figure


class MoviePath(_SystemPath):
    """The path of a movie, which plays in a notebook."""

    def _repr_html_(self) -> str | None:
        # Paths that are made from this one, such as its parent, have its class too.
        if self.suffix.lower() not in _TAGS or not self.is_file():
            return None
        return _TAGS[self.suffix.lower()].format(base64.b64encode(self.read_bytes()).decode())
