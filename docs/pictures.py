"""Redraw every picture and output in the docs, and write the gallery: ``make pictures``.

Name some to redraw only those: examples, as in ``dipole``, or the functions in `OTHERS`. The name
``page`` draws nothing, and only brings the gallery's code up to date.
"""

import ast
import contextlib
import io
import runpy
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import matplotlib.pyplot as plt
import pages
import polars as pl
from matplotlib.figure import Figure
from PIL import Image, ImageSequence

import pyatom
from pyatom import units
from pyatom._results.scan import ScanSettings
from pyatom.paper import figures, runs

DOCS = Path(__file__).resolve().parent
IMAGES, EXAMPLES = DOCS / "images", DOCS.parent / "examples"
# Every example stands under one subject, with the simplest first.
SUBJECTS = {
    "Hydrogen": "gallery born_rule bohm_and_nelson angular_momentum dipole kepler",
    "Wells and traps": "rubidium_trap ammonia oscillator screened_coulomb alkali",
    "Barriers and detectors": "semiconductor_barrier barrier tunnelling detector",
    "Interference": "double_slit slits aharonov_bohm which_way",
    "Spin": "stern_gerlach waveguide dirac_and_cap",
    "Entangled and identical particles": "bell beam_splitter laughlin",
    "An atom in a field": "quantum_jump tunnel_ionisation harmonics",
    "Atoms and molecules": (
        "helium core_shell trading_shells h2_ion hydrogen_molecule stretched_bond"
    ),
    "Relaxation and chaos": "relaxation box_relaxation chaos",
    "The theory and its methods": "control_fields error_against_time",
}
OPENING = """\
# Gallery

Each script in `examples/` runs in seconds, and writes its pictures into the current folder.
Plain numbers are in atomic units: the Bohr radius a₀, the hartree Eh and the time ħ/Eh. Error bars
reach two standard errors to each side. `make pictures` writes this page from the scripts.

| Subject | Scripts |
|---|---|"""


def store(source: Path, target: Path) -> None:
    """Keep a small copy, as WebP: a movie or a cloud with loss, and a plot without."""
    target.parent.mkdir(parents=True, exist_ok=True)
    with Image.open(source) as image:
        frames, delays = [], []
        for frame in ImageSequence.Iterator(image):
            frames.append(frame.convert("RGB"))
            delays.append(frame.info.get("duration", 0))
    if len(frames) > 1:
        options = {"save_all": True, "append_images": frames[1:], "duration": delays, "loop": 0}
        # Smooth shades need the higher quality, but a long movie would then be too large.
        quality = 55 if len(frames) > 40 else 90
        frames[0].save(target.with_suffix(".webp"), quality=quality, **options)
    elif frames[0].getcolors(20_000):
        frames[0].save(target.with_suffix(".webp"), lossless=True, quality=100)
    else:
        frames[0].save(target.with_suffix(".webp"), quality=85)


@contextlib.contextmanager
def storing(folder: Path) -> Iterator[None]:
    """Work in an empty folder, and store the pictures that appear there."""
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        yield
        for made in (*Path().glob("*.png"), *Path().glob("*.gif")):
            store(made, folder / (made.stem + "-movie" * (made.suffix == ".gif")))
    plt.close("all")


def example(script: Path) -> None:
    """Replace an example's pictures."""
    folder = IMAGES / "gallery" / script.stem
    with storing(folder), contextlib.redirect_stdout(io.StringIO()):
        runpy.run_path(str(script))
        shutil.rmtree(folder, ignore_errors=True)


def entry(name: str) -> str:
    """Return an example's part of the page: its docstring, its pictures and its code."""
    source = (EXAMPLES / f"{name}.py").read_text("utf-8")
    module = ast.parse(source)
    code = "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()
    pictures = [
        f"![{path.stem.replace('_', ' ')}](../{path.relative_to(DOCS.parent).as_posix()})"
        for path in sorted(IMAGES.glob(f"gallery/{name}/*"), key=lambda path: path.stem)
    ]
    parts = [f"### `{name}.py`", ast.get_docstring(module), *pictures, f"```python\n{code}\n```"]
    return "\n\n".join(parts)


def gallery() -> str:
    """Return the gallery's page."""
    listed = " ".join(SUBJECTS.values()).split()
    if missing := {script.stem for script in EXAMPLES.glob("*.py")} - {*listed}:
        raise SystemExit(f"Give these a place in SUBJECTS: {', '.join(sorted(missing))}")
    contents, parts = [OPENING], []
    for subject, names in SUBJECTS.items():
        links = ", ".join(f"[`{name}`](#{name}py)" for name in names.split())
        contents.append(f"| [{subject}](#{subject.lower().replace(' ', '-')}) | {links} |")
        parts += [f"## {subject}", *map(entry, names.split())]
    return "\n\n".join(["\n".join(contents), *parts]) + "\n"


def filling() -> None:
    """One path fills its orbital, for the README."""
    run = pyatom.simulate("4f+3", steps=400_000, dt=3, method="adaptive", every=1, seed=1)
    pyatom.plot.movie(run, "filling.gif", frames=72, fps=10, width=600, units="ps")


def outputs() -> None:
    """What the pages of the manual print, and the pictures of the tutorial."""
    for path in pages.PAGES:
        with tempfile.TemporaryDirectory() as unused:
            with storing(IMAGES / "tutorial" if path.stem == "tutorial" else Path(unused)):
                page = pages.run(path)
            path.write_text(page.text, "utf-8")


def viewer() -> None:
    """The viewer, in Chromium."""
    from playwright.sync_api import sync_playwright

    path = pyatom.view("3dxy").save("view.html")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--enable-unsafe-swiftshader"]
        )
        page = browser.new_page(offline=True, viewport={"width": 900, "height": 560})
        page.goto(path.as_uri())
        page.locator("#now", has_text="t =").wait_for()
        page.fill("#time", "0.4")
        page.evaluate("new Promise(requestAnimationFrame)")
        page.screenshot(path="viewer.png")


def full_scan() -> None:
    """Figure 12 from the stored points of the full scan. Only its limit is simulated."""
    points, scans = pl.read_csv(DOCS / "full-scan.csv"), []
    for table in points.partition_by("state"):
        steps = pl.Series("dt", [units.time(f"{step} zs") for step in table["dt_zs"]])
        caps = pl.Series("v_max", [units.speed(f"{cap} c") for cap in table["v_max_over_c"]])
        scans.append(pyatom.Scan(table.drop("state").with_columns(steps, caps)))
        state, duration = pyatom.state(table["state"][0]), units.time(runs.FULL_SCAN)
        scans[-1].settings = ScanSettings(state, (), (), duration, 100, 0, table["quantity"][0])
    longer = {"duration": runs.FULL_LIMIT}
    limits = [pyatom.simulate(**runs.RUNS[name] | longer) for name in runs.LIMITS]
    figure = Figure(figures.FIGURES["12"].size, layout="constrained")
    figures.FIGURES["12"].draw(figure, *scans, *limits)
    figure.savefig("full-scan.png", dpi=110)


OTHERS = {draw.__name__: draw for draw in (filling, outputs, viewer, full_scan)}


def main(names: list[str]) -> None:
    """Redraw these, or all."""
    scripts = {script.stem: script for script in sorted(EXAMPLES.glob("*.py"))}
    if unknown := set(names) - {*scripts, *OTHERS, "page"}:
        raise SystemExit(f"Not known: {', '.join(sorted(unknown))}")
    plt.switch_backend("agg")
    for name in names or [*scripts, *OTHERS]:
        print(name, flush=True)
        if name in scripts:
            example(scripts[name])
        elif name in OTHERS:
            with storing(IMAGES):
                OTHERS[name]()
    (EXAMPLES / "README.md").write_text(gallery(), "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
