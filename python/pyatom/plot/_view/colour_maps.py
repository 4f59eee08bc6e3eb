"""The ways to colour a cloud. Each gives every point a byte, which picks from nine colours."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, to_hex
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom.plot import _colouring, _particles
from pyatom.plot._camera import Sample
from pyatom.plot._view.scene import Cloud
from pyatom.states import State
from pyatom.states._parts.pauli import SPIN_COLUMNS

_BLUE, _ORANGE = "#2E9BF0", "#FF7F1F"
# From −π to π. All are vivid, and near enough to their neighbours for no blend to be grey.
_WHEEL = [_BLUE, "#12CFC0", "#3FD43A", "#E3D218", _ORANGE, "#FA3C5A", "#E53CD8", "#8257FF", _BLUE]
# A phase that changes by more radians than this over the reach is too fine to tell apart.
_MOST_WINDING = 30


class ColourMap(NamedTuple):
    """A colouring. Its key is a label for each of a few colours, or for the ends of a scale."""

    name: str
    colours: list[str]
    key: list[str]
    smooth: bool = False

    def to_json(self) -> dict[str, Any]:
        """Return the form that the page reads."""
        scale = LinearSegmentedColormap.from_list(
            "", self.colours * (1 + (len(self.colours) < 2)), 9
        )
        return self._asdict() | {"palette": [to_hex(scale(index)) for index in range(9)]}


def spins(state: State, points: Floats, times: Floats) -> Floats | None:
    """Return the local spin (count, 3) at points (count, axis), if the state has spin."""
    return (
        np.nan_to_num(state.evaluator.spin(points, times)) if state.space.components > 1 else None
    )


class ColourMaps:
    """The colourings of one state, with the one that tells most first."""

    def __init__(self, sample: Sample) -> None:
        self._state = state = sample.state
        self._electrons = len(_particles.electrons(state))
        self.options = [ColourMap("density", ["#4FB0F5"], [])]
        if (spin := spins(state, sample.points, sample.times)) is not None:
            colours, ends = [_BLUE, "#D9D4E8", _ORANGE], ["−ħ/2", "+ħ/2"]
            # The component that varies most, or else the largest. A tie goes to s_z.
            interest = (spin.std(axis=0) + 0.01 * np.abs(spin.mean(axis=0))) * [1, 1, 1.5]
            names = [SPIN_COLUMNS[index] for index in np.argsort(-interest)]
            self.options[:0] = [ColourMap(f"spin {name}", colours, ends, True) for name in names]
        elif state.evaluator.has_phase:
            self._phase = _colouring.Phase(sample)
            colour_map = ColourMap("phase of ψ", _WHEEL, ["−π", "π"], True)
            if self._phase.real:
                colour_map = ColourMap("sign of ψ", [_BLUE, _ORANGE], ["−", "+"])
            self.options.insert(int(sample.winding > _MOST_WINDING), colour_map)
        if self._electrons > 1:
            # Their points mingle, and blue with orange would look grey.
            colours = [_BLUE, "#E53CD8", "#3FD43A"][: self._electrons]
            numbers = [str(index + 1) for index in range(self._electrons)]
            self.options.insert(0, ColourMap("electron", colours, numbers))

    def levels(self, cloud: Cloud) -> list[NDArray[np.uint8]]:
        """Return for each option a byte for each frame, walker and electron."""
        (points, times), alive = cloud.alive, ~np.isnan(cloud.points[..., 0])
        spin, found = spins(self._state, points, times), []
        for colour_map in self.options:
            shares: Any = 0.0
            if colour_map.name == "electron":
                shares = np.linspace(0, 1, self._electrons)
            elif spin is not None and colour_map.smooth:
                shares = spin[:, [SPIN_COLUMNS.index(colour_map.name.split()[1])]] + 0.5
            elif colour_map.key:
                angles = self._phase.angles(points, times)[:, None]
                shares = (
                    angles / (2 * np.pi) + 0.5 if colour_map.smooth else 1.0 * (np.cos(angles) > 0)
                )
            levels = np.zeros((*alive.shape, self._electrons), np.uint8)
            levels[alive] = np.round(255 * np.clip(shares, 0, 1))
            found.append(levels)
        return found
