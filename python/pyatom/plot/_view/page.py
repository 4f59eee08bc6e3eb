"""Scenes as one HTML page that needs nothing else."""

import base64
import gzip
import html
import json
import string
from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyatom import units
from pyatom._base.checks import Floats
from pyatom.plot import _hits, _particles
from pyatom.plot._view import colour_maps
from pyatom.plot._view.layout import Layout
from pyatom.plot._view.scene import Cloud, Paths, Scene

# Places are rounded to this many parts of the reach: about a pixel in a cloud, and finer in a path.
GRID, _PATH_GRID = 400, 4000
# A place is stored as at most this many parts, which marks a point that is not drawn.
_HIDDEN = 32_000
_ELECTRON_PATHS = ("#C9E8FF", "#FFC2EB", "#C8F7C5")
_PATHS = ("#FFFFFF", "#F7EC59", "#A6F5C8", "#FFC2EB")
_HITS, _ABSORBED = ("#FFD84A", "#7CF0A8", "#FF9BD2"), "#9A8F86"
_PROCESSES = {1.0: "Nelson", 0.0: "Bohm"}
_SCRIPTS = ("cloud.js", "overlay.js", "viewer.js")


class _Arrays:
    """The binary data of a scene. Adding an array returns what the page needs to find it."""

    def __init__(self) -> None:
        self._content = bytearray()

    def add(self, values: NDArray[Any]) -> dict[str, int]:
        self._content.extend(bytes(-len(self._content) % 4))
        self._content.extend(values.tobytes())
        return {"offset": len(self._content) - values.nbytes, "count": values.size}

    def add_places(self, places: Floats, lag: int = 1, grid: int = GRID) -> dict[str, int]:
        """Add places as their changes from `lag` rows before, which are small and pack well."""
        parts = np.nan_to_num(np.round(places.reshape(-1, 3) * grid), nan=_HIDDEN)
        steps = parts.clip(-_HIDDEN, _HIDDEN).astype("<i2")
        steps[lag:] -= steps[:-lag].copy()
        return self.add(steps) | {"lag": lag, "grid": grid}

    def packed(self) -> str:
        return base64.b64encode(gzip.compress(self._content, 4, mtime=0)).decode()


def _cloud(
    cloud: Cloud, scene: Scene, layout: Layout, colouring: colour_maps.ColourMaps, arrays: _Arrays
) -> dict[str, Any]:
    places = layout.cloud(cloud)
    _, walkers, electrons, _ = places.shape
    causes = sorted({hits.cause for own in scene.clouds for hits in own.hits} - {"absorbed"})
    colours = {cause: _HITS[index % len(_HITS)] for index, cause in enumerate(causes)}
    return {
        "places": arrays.add_places(places, walkers * electrons),
        "shown": cloud.frames * walkers * electrons,
        "levels": [arrays.add(levels) for levels in colouring.levels(cloud)],
        "hits": [
            {
                "cause": hits.cause,
                "colour": colours.get(hits.cause, _ABSORBED),
                "places": arrays.add_places(layout.hits(hits, walkers)),
                "shares": arrays.add((hits.elapsed / (scene.duration or 1)).astype("<f4")),
            }
            for hits in cloud.hits
        ],
    }


def _panel(paths: Paths, scene: Scene, layout: Layout, arrays: _Arrays) -> dict[str, Any]:
    state, described = scene.sample.state, []
    for index, line in enumerate(paths.lines):
        places = layout.places(line)
        elapsed = np.minimum(paths.spacing * np.arange(len(line)), scene.duration)
        spin = colour_maps.spins(state, line, scene.timeline.at(elapsed))
        several = places.shape[1] > 1
        described += [
            {
                "places": arrays.add_places(places[:, electron], grid=_PATH_GRID),
                "colour": _ELECTRON_PATHS[electron] if several else _PATHS[index % len(_PATHS)],
                "wraps": state.space.wraps(
                    axes, line[:, [*map(state.space.axes.index, axes)]]
                ).tolist(),
                "spin": None if spin is None else arrays.add(np.round(254 * spin).astype(np.int8)),
            }
            for electron, axes in enumerate(_particles.electrons(state))
        ]
    name = _PROCESSES.get(paths.diffusion, f"Diffusion {paths.diffusion:g}")
    moved = max((np.ptp(line, axis=0).max() for line in paths.lines), default=np.inf)
    return {
        "name": name,
        "resting": bool(scene.duration and moved < 1e-9 * layout.reach),
        "rows": scene.duration / paths.spacing,
        "paths": described,
    }


def _outlines(scene: Scene, layout: Layout) -> list[dict[str, Any]]:
    state = scene.sample.state
    plates = [np.pad(np.array(ends), [(0, 0), (0, 1)]) for ends in state.scene.plates]
    guide = [layout.scaled(_particles.guide(state))] * bool(state.scene.guide)
    kinds = {
        "wall": layout.boundary("wall") + [layout.scaled(plate) for plate in plates],
        "joint": layout.boundary("periodic"),
        "orbit" if state.scene.screen is None else "screen": guide + layout.screen(),
    }
    return [
        {"kind": kind, "lines": [line.round(5).tolist() for line in lines]}
        for kind, lines in kinds.items()
        if lines
    ]


def _slits(scene: Scene, layout: Layout) -> dict[str, Any] | None:
    if (square := _hits.around_slits(scene.sample.state)) is None:
        return None
    centre, half = square
    return {"centre": layout.scaled(np.append(centre, 0)).tolist(), "half": half / layout.reach}


def _potential(layout: Layout, arrays: _Arrays) -> dict[str, Any] | None:
    if (found := layout.potential()) is None:
        return None
    return {
        "heights": arrays.add(np.round(255 * found.heights).astype(np.uint8)),
        "shape": found.heights.shape,
        "across": found.across.tolist(),
        "up": found.up.tolist(),
    }


def _field(scene: Scene) -> list[float] | None:
    """Return the driving field at even times."""
    if (field := scene.sample.state.scene.field) is None:
        return None
    times = scene.timeline.at(np.linspace(0, scene.duration, 1201))
    return [float(f"{value:.3g}") for value in field(times)]


def _describe(scene: Scene, arrays: _Arrays) -> dict[str, Any]:
    state, layout, colouring = (
        scene.sample.state,
        Layout(scene),
        colour_maps.ColourMaps(scene.sample),
    )
    unit, size = units.time_unit(max(scene.duration, abs(scene.timeline.t0)) or 1)
    first = scene.clouds[0]
    # A path that comes from somewhere and goes on is drawn whole. One that returns would tangle.
    passing = scene.moving and layout.dimensions < 3 and state.duration and not state.space.bounded
    return {
        "title": state.label,
        "caption": scene.caption,
        "clouds": [_cloud(own, scene, layout, colouring, arrays) for own in scene.clouds],
        "panels": [_panel(own, scene, layout, arrays) for own in scene.paths],
        "trail": 1 if passing else 1 / 3 if scene.moving else 1 / 12,
        "start": scene.timeline.t0 / size,
        "duration": scene.timeline.sign * scene.duration / size,
        "unit": unit,
        "seconds": max(8, len(first.points) / first.frames / 10) if scene.moving else 20,
        "colourMaps": [option.to_json() for option in colouring.options],
        "axes": _particles.space(state),
        "nuclei": layout.scaled(_particles.nuclei(state)).tolist(),
        "outlines": _outlines(scene, layout),
        "slits": _slits(scene, layout),
        "potential": _potential(layout, arrays),
        "field": _field(scene),
        "halved": layout.halved,
        "direction": np.radians(layout.direction).tolist(),
        "centre": layout.centre.tolist(),
        "reach": layout.reach,
        "half": layout.half.tolist(),
        "hidden": _HIDDEN,
    }


def pack(scene: Scene) -> str:
    """Return the two elements that hold a scene: its description, and its arrays."""
    arrays = _Arrays()
    # No "<" may stand in a script, where it could end it.
    described = json.dumps(_describe(scene, arrays), allow_nan=False).replace("<", r"\u003c")
    return (
        f'<script class="scene" type="application/json">{described}</script>\n'
        f'<script class="arrays" type="text/plain">{arrays.packed()}</script>'
    )


def render(title: str, packed: Sequence[str]) -> str:
    """Return the page of some packed scenes."""
    files = resources.files(__package__)
    return string.Template((files / "page.html").read_text("utf-8")).substitute(
        title=html.escape(title),
        scenes="\n".join(packed),
        script="\n".join((files / name).read_text("utf-8") for name in _SCRIPTS),
    )
