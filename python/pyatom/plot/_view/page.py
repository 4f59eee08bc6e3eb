"""Scenes as one HTML page that needs nothing else."""

import base64
import gzip
import html
import json
import string
from collections.abc import Iterable, Sequence
from importlib import resources
from itertools import chain, compress, cycle, repeat
from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap, ListedColormap, to_hex
from numpy.typing import NDArray

from pyatom._base.checks import Floats
from pyatom._base.unit_systems import Unit, Units
from pyatom.plot import _colouring, _path_colours, _runs
from pyatom.plot._camera import Sample
from pyatom.plot._colouring import Colouring
from pyatom.plot._path_colours import Key, Palette
from pyatom.plot._rows import Paths
from pyatom.plot._view.layout import Layout
from pyatom.plot._view.scene import Cloud, Scene

Json = dict[str, Any]

# Places are rounded to this many parts of the reach: about a pixel in a cloud, and finer in a path.
_GRID, _PATH_GRID = 400, 4000
# A place is stored as at most this many parts, which marks a point that is not drawn.
_HIDDEN = 32_000
_SPECIES = ("#FFA040", "#58C4FF", "#7CF0A8")
_HITS = ("#FFD84A", "#FF9BD2", "#7CF0A8", "#C9B8FF", "#FFB38A", "#8FF0F0", "#FFFFFF")
_ABSORBED = "#9A8F86"
_PROCESSES = {1.0: "Nelson", 0.0: "Bohm"}
_SCRIPTS = ("cloud.js", "overlay.js", "viewer.js")
_BLUE, _ORANGE = "#2E9BF0", "#FF7F1F"
# From −π to π. All are vivid, and near enough to their neighbours for no blend to be grey.
_WHEEL = [_BLUE, "#12CFC0", "#3FD43A", "#E3D218", _ORANGE, "#FA3C5A", "#E53CD8", "#8257FF", _BLUE]
_KEYS = {
    "sign": ("sign of ψ", [_BLUE, _ORANGE], ["−", "+"]),
    "phase": ("phase of ψ", _WHEEL, ["−π", "π"]),
}
# The points of electrons mingle, and blue with orange would look grey.
_ELECTRONS = [_BLUE, "#E53CD8", "#3FD43A"]
# A phase that changes by more radians than this over the reach is too fine to tell apart.
_MOST_WINDING = 30
# Paths are paler than the cloud that they cross.
_STARTS = LinearSegmentedColormap.from_list("", ["#FF9BD2", "#FFFFFF", "#F7EC59"])
_SPINS = LinearSegmentedColormap.from_list("", ["#9CD4FF", "#FFFFFF", "#FFC48A"])
_OF_ONE = Palette(_HITS, _SPECIES, _ABSORBED, "#FFFFFF", _STARTS, _SPINS)
# The first are tints of the colours that each particle has in the cloud.
_OF_SEVERAL = _OF_ONE._replace(kinds=("#C9E8FF", "#FFC2EB", "#C8F7C5", *_HITS[:1], *_HITS[3:6]))


def _colour_map(name: str, colours: list[str], key: list[str]) -> Json:
    """Describe colours for a dark page. The key names each, or only the ends of a smooth scale."""
    smooth = len(colours) > max(1, len(key))
    scale = LinearSegmentedColormap.from_list("", colours, 9) if smooth else ListedColormap(colours)
    palette = [*map(to_hex, scale(np.linspace(0, 1, 9)))]
    return {"name": name, "colours": colours, "key": key, "smooth": smooth, "palette": palette}


def _colourings(sample: Sample) -> list[tuple[Json, Colouring | None]]:
    """Return the choices of colour, with the one that tells most first."""
    stage, keys = sample.stage, dict(_KEYS)
    if stage.species:
        keys["species"] = "cloud by spin", [*_SPECIES[: len(stage.kinds)]], stage.kinds
    elif 1 < len(stage.particles) <= len(_ELECTRONS):
        numbers = [str(k + 1) for k in range(len(stage.particles))]
        keys["electron"] = stage.noun, _ELECTRONS[: len(numbers)], numbers
    spins = ("s_x", "s_y", "s_z") if stage.own_spins else sample.state.space.spin_columns
    keys |= {x: (f"spin {x}", [_BLUE, "#D9D4E8", _ORANGE], ["−ħ/2", "+ħ/2"]) for x in spins}
    found = [own for own in _colouring.options(sample) if own.name in keys]
    fine = any(own.name in ("sign", "phase") for own in found) and sample.winding > _MOST_WINDING
    choices = [(_colour_map(*keys[own.name]), own) for own in found]
    # The plain density comes before a phase that is too fine, and what tells nothing of a crowd.
    late = [(fine and own.name in _KEYS) or (stage.crowd and not own.telling) for own in found]
    # The many thin trails of a crowd need a darker ground.
    shade = "#A79BC4" if stage.species else "#2A6496" if stage.crowd else "#4FB0F5"
    density = _colour_map("density", [shade], []), None
    return [*compress(choices, np.logical_not(late)), density, *compress(choices, late)]


def _symbol(unit: Unit) -> str:
    return unit.name.replace("a0", "a₀")


def _path_key(key: Key) -> Json:
    """Describe the colours of the paths as those of a cloud are described."""
    if not key.scale:
        return _colour_map("paths", [*key.names.values()] or key.colours[0][:1], [*key.names])
    symbol, words, unit = key.quantity
    ends = [f"{x:.3g} {_symbol(unit)}".replace("-", "−").strip() for x in key.scale.get_clim()]
    colours = [*map(to_hex, key.scale.cmap(np.linspace(0, 1, 9)))]
    return _colour_map(" ".join(filter(None, ["paths by", symbol, words])), colours, ends)


def _field_unit(length: Unit) -> Unit:
    """Return the unit of an electric field that goes with a unit of length."""
    volt = Units("eV").of("energy").size
    return Unit("au", 1) if length.size == 1 else Unit(f"V/{length.name}", volt / length.size)


class _Packer:
    """Describes a scene. Its arrays go to one buffer, and the description says where they are."""

    def __init__(self, scene: Scene) -> None:
        stage = scene.sample.stage
        self._scene, self._state, self._stage = scene, stage.state, stage
        count, palette = len(scene.paths[0].lines), _OF_SEVERAL if stage.several else _OF_ONE
        # One key serves all the panels.
        self._key = _path_colours.read(None, scene.runs, stage, count, palette) if count else None
        self._layout, self._colourings = Layout(scene), _colourings(scene.sample)
        self._buffer = bytearray()

    def _add(self, values: NDArray[Any]) -> Json:
        self._buffer.extend(bytes(-len(self._buffer) % 4) + values.tobytes())
        return {"offset": len(self._buffer) - values.nbytes, "count": values.size}

    def _add_places(self, places: Floats, lag: int = 1, grid: int = _GRID) -> Json:
        """Add places as their changes from `lag` rows before, which are small and pack well."""
        parts = np.nan_to_num(np.round(places.reshape(-1, 3) * grid), nan=_HIDDEN)
        steps = parts.clip(-_HIDDEN, _HIDDEN).astype("<i2")
        steps[lag:] -= steps[:-lag].copy()
        return self._add(steps) | {"lag": lag, "grid": grid}

    def _add_levels(self, cloud: Cloud, colouring: Colouring | None) -> Json:
        """Add for each dot a byte, which picks from the nine colours of a palette."""
        levels = np.zeros((*cloud.living.shape, len(self._stage.particles)), np.uint8)
        if colouring:
            levels[cloud.living] = np.round(255 * colouring.shares(*cloud.alive).clip(0, 1))
        return self._add(levels)

    def _cloud(self, cloud: Cloud) -> Json:
        scene, walkers = self._scene, cloud.points.shape[1]
        dots = walkers * len(self._stage.particles)
        causes = sorted({hits.cause for own in scene.clouds for hits in own.hits} - {"absorbed"})
        # Hits have the colour of the paths that end in them, or else one that no path has.
        taken = self._key.names if self._key else {}
        spare = chain((own for own in _HITS if own not in taken.values()), repeat(_HITS[-1]))
        colours = {cause: taken.get(cause) or next(spare) for cause in causes}
        return {
            "places": self._add_places(self._layout.cloud(cloud), dots),
            "shown": cloud.frames * dots,
            "levels": [self._add_levels(cloud, own) for _, own in self._colourings],
            "hits": [
                {
                    "cause": hits.cause,
                    "colour": colours.get(hits.cause, _ABSORBED),
                    "places": self._add_places(self._layout.hits(hits, walkers)),
                    "shares": self._add((hits.elapsed / (scene.duration or 1)).astype("<f4")),
                }
                for hits in cloud.hits
            ],
        }

    def _arrows(self, paths: Paths, line: Floats) -> list[Json | None]:
        """Add the spin along each particle's line. A dot that stands for several spins has none."""
        scene, count = self._scene, len(self._state.space.spin_columns)
        if not (count == 3 or self._stage.own_spins):
            return [None]
        elapsed = np.minimum(paths.spacing * np.arange(len(line)), scene.duration)
        spins = np.nan_to_num(self._state.evaluator.spin(line, scene.timeline.at(elapsed)))
        return [self._add(np.round(254 * own).astype(np.int8)) for own in spins.swapaxes(0, 1)]

    def _panel(self, number: int, paths: Paths) -> Json:
        scene, stage, described = self._scene, self._stage, []
        painted = self._key.colours[number * len(paths.lines) :] if self._key else []
        for line, colours in zip(paths.lines, painted, strict=False):
            places = self._layout.scaled(stage.spots(line)).swapaxes(0, 1)
            looks = zip(colours, cycle(self._arrows(paths, line)))
            for own, gaps, (colour, spin) in zip(places, stage.wraps(line), looks, strict=True):
                stored = self._add_places(own, grid=_PATH_GRID)
                described.append({"places": stored, "colour": colour, "wraps": gaps, "spin": spin})
        heading = _runs.kind(scene.runs[number]) if scene.runs else _runs.theory(paths.diffusion)
        moved = max((np.ptp(line, axis=0).max() for line in paths.lines), default=np.inf)
        return {
            "name": scene.method
            or _PROCESSES.get(paths.diffusion, f"Diffusion {paths.diffusion:g}"),
            "resting": bool(scene.duration and moved < 1e-9 * self._layout.reach),
            "heading": heading,
            "rows": scene.duration / paths.spacing,
            "paths": described,
        }

    def _scenery(self) -> Json:
        layout, scene, outlines = self._layout, self._scene, self._layout.outlines().items()
        found: Json = {
            "nuclei": layout.scaled(self._stage.nuclei),
            "elements": self._stage.elements,
            "outlines": [
                {"kind": kind, "lines": [x.round(5) for x in own]} for kind, own in outlines if own
            ],
        }
        if slits := self._stage.slits:
            found["slits"] = {"centre": layout.scaled(slits[0])[0], "half": slits[1] / layout.reach}
        if potential := layout.potential():
            heights, across, up = potential
            found["potential"] = {"shape": heights.shape, "across": across, "up": up}
            found["potential"]["heights"] = self._add(np.round(255 * heights).astype(np.uint8))
        if field := self._state.scene.field:
            values = field(scene.timeline.at(np.linspace(0, scene.duration, 1201)))
            found["fieldUnit"], size = _field_unit(self._stage.length)
            found["field"] = [float(f"{value / size:.3g}") for value in values]
        return found

    def pack(self, title: str) -> str:
        """Return the two elements that hold the scene: its description, and its arrays."""
        scene, state, layout = self._scene, self._state, self._layout
        unit, size = self._stage.units.fitting("time", max(scene.duration, abs(scene.timeline.t0)))
        frames = len(scene.clouds[0].points) / scene.clouds[0].frames
        # A path that comes from afar and goes on is drawn whole. One that returns would tangle.
        passing = layout.dimensions < 3 and state.duration and not state.space.bounded
        trail = (1 if passing else 1 / 3) if frames > 1 else 1 / 12
        if self._stage.crowd:
            # World lines do not cover each other, but many trails in a plane would.
            shorter = trail * min(1, 10 / len(self._stage.particles))
            trail = max(trail, 1 / 3) if layout.dimensions == 1 else shorter
        described = {
            "title": title,
            "caption": scene.caption,
            "clouds": [*map(self._cloud, scene.clouds)],
            "panels": [self._panel(*own) for own in enumerate(scene.paths)],
            "pathColours": self._key and _path_key(self._key),
            "trail": trail,
            "start": scene.timeline.t0 / size,
            "duration": scene.timeline.sign * scene.duration / size,
            "unit": unit,
            "seconds": max(8, frames / 10) if frames > 1 else 20,
            "colourMaps": [own for own, _ in self._colourings],
            "axes": self._stage.names,
            "halved": len(layout.camera.faces) > 0,
            "direction": np.radians(layout.camera.direction),
            "lengthUnit": _symbol(self._stage.length),
            "centre": layout.centre / self._stage.length.size,
            "reach": layout.reach / self._stage.length.size,
            "half": layout.half,
            "hidden": _HIDDEN,
        }
        text = json.dumps(described | self._scenery(), allow_nan=False, default=np.ndarray.tolist)
        # No "<" may stand in a script, where it could end it.
        text = text.replace("<", r"\u003c")
        arrays = base64.b64encode(gzip.compress(self._buffer, 4, mtime=0)).decode()
        return (
            f'<script class="scene" type="application/json">{text}</script>\n'
            f'<script class="arrays" type="text/plain">{arrays}</script>'
        )


def render(titles: Sequence[str], scenes: Iterable[Scene]) -> str:
    """Return the page of some scenes."""
    files = resources.files(__package__)
    return string.Template((files / "page.html").read_text("utf-8")).substitute(
        title=html.escape(", ".join(titles)),
        scenes="\n".join(_Packer(x).pack(title) for x, title in zip(scenes, titles, strict=True)),
        script="\n".join((files / name).read_text("utf-8") for name in _SCRIPTS),
    )
