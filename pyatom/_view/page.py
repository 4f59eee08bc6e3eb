"""A scene as one HTML page that needs nothing else."""

import base64
import functools
import gzip
import html
import importlib.metadata
import json
import string
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from pyatom import units
from pyatom._base.checks import Floats
from pyatom._view.scene import Scene
from pyatom.plot import _camera, _colouring, _particles
from pyatom.plot._projection import SKIN

# Places are rounded to this many parts of the view's reach, which is about a pixel.
GRID = 400
_ELECTRONS = ("#3C9FE0", "#F0782A")
_ELECTRON_PATHS = ("#B8E2FF", "#FFD2A8")
_PATHS = ("#FFFFFF", "#F7EC59", "#A6F5C8", "#FFC2EB")
_MILLISECONDS = {"still": 20_000, "moving": 8_000}


def _packed(content: bytes) -> str:
    return base64.b64encode(gzip.compress(content, 5, mtime=0)).decode()


@functools.cache
def _library() -> dict[str, str]:
    """Return K3D's bundle, which holds three.js, and the notices that must go with a copy."""
    # Importing k3d would load its widgets, which are of no use here.
    found = importlib.metadata.distribution("k3d")
    bundle, notices = (
        Path(str(found.locate_file(f"k3d/static/standalone.js{suffix}"))).read_text("utf-8")
        for suffix in ("", ".LICENSE.txt")
    )
    licences = f"{found.read_text('licenses/LICENSE.txt') or ''}\n{notices}"
    return {"library": _packed(bundle.encode()), "licences": html.escape(licences, quote=False)}


def _tint_options(scene: Scene, phase: _colouring.Phase) -> list[dict[str, Any]]:
    wheel = [to_hex(_colouring.WHEEL(share)) for share in np.linspace(0, 1, 5)]
    labels = {2: "+", 0: "−"} if phase.real else {2: "0", 3: "π/2", 4: "π", 1: "3π/2"}
    key = [(text, wheel[index]) for index, text in labels.items()]
    options = [{"name": f"{'sign' if phase.real else 'phase'} of ψ", "colours": wheel, "key": key}]
    if len(_particles.electrons(scene.sample.wave)) > 1:
        key = list(zip("12", _ELECTRONS, strict=True))
        options.insert(0, {"name": "electron", "colours": list(_ELECTRONS), "key": key})
    return options


def render(scene: Scene) -> str:
    """Return the page."""
    wave, camera, arrays = scene.sample.wave, _camera.choose(scene.sample), bytearray()
    electrons, phase = _particles.electrons(wave), _colouring.Phase(scene.sample)

    def scaled(places: Floats) -> Floats:
        return (places - camera.centre) / camera.reach

    def store(places: Floats, lag: int) -> dict[str, Any]:
        """Append places as their changes from `lag` rows before, which are small and pack well."""
        steps = np.round(scaled(places.reshape(-1, 3)) * GRID).clip(-16_000, 16_000).astype("<i2")
        steps[lag:] -= steps[:-lag].copy()
        arrays.extend(steps.tobytes())
        return {"offset": len(arrays) - steps.nbytes, "count": len(steps), "lag": lag}

    cloud = store(_particles.places(wave, scene.points), scene.walkers * len(electrons))
    paths = [
        store(_particles.places(wave, path)[:, electron], 1)
        | {"colour": _ELECTRON_PATHS[electron] if len(electrons) > 1 else _PATHS[index % 4]}
        | {"wraps": wave.space.wraps(wave.cartesian, path).tolist()}
        for index, path in enumerate(scene.paths)
        for electron in range(len(electrons))
    ]
    turns = phase.angles(scene.points, scene.times) / (2 * np.pi) + 0.5
    phases = np.repeat(np.round(256 * turns) % 256, len(electrons)).astype(np.uint8)
    unit, size = units.time_unit(max(scene.duration, abs(scene.timeline.t0)) or 1)
    rows = max((len(path) for path in scene.paths), default=0)
    described = {
        "cloud": cloud,
        "shown": scene.shown * len(electrons),
        "phases": len(arrays),
        "paths": paths,
        "trail": max(2, rows // (3 if scene.moving else 12)),
        "start": scene.timeline.t0 / size,
        "duration": scene.timeline.sign * scene.duration / size,
        "unit": unit,
        "milliseconds": _MILLISECONDS["moving" if scene.moving else "still"],
        "tints": _tint_options(scene, phase),
        "axes": _particles.space(wave),
        "origin": scaled(camera.origin).tolist(),
        "nuclei": scaled(_particles.nuclei(wave)).tolist(),
        "guide": scaled(_particles.guide(wave)).round(4).tolist(),
        "flat": _particles.is_flat(wave),
        "halved": len(camera.faces) > 0,
        "up": camera.direction.frame[1].tolist(),
        "towards": camera.direction.frame[2].tolist(),
        "reach": camera.reach,
        "grid": GRID,
        # A sparse cloud needs a deeper layer to show anything.
        "skin": SKIN * min(5, max(1.5, 600 / scene.shown**0.5)),
    }
    files = resources.files(__package__)
    return string.Template((files / "page.html").read_text("utf-8")).substitute(
        _library(),
        title=html.escape(wave.label),
        caption=html.escape(scene.caption),
        arrays=_packed(bytes(arrays) + phases.tobytes()),
        # No "<" may stand in a script, where it could end it.
        scene=json.dumps(described, allow_nan=False).replace("<", r"\u003c"),
        script=(files / "viewer.js").read_text("utf-8"),
    )
