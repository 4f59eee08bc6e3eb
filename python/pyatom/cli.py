"""The ``pyatom`` command."""

import contextlib
import io
import logging
import os
import re
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

import pyatom
from pyatom._base import checks, console
from pyatom._base.unit_systems import Units
from pyatom._results.result import result_text
from pyatom._storage import folder as disk
from pyatom._storage import manifest
from pyatom.states._molecules.elements import ATOMS, MOLECULES

Decorator = Callable[[Any], Any]

_STATES = f"""A STATE is one of hydrogen (2p+1, 2p3/2, "1s + i 2p0"), a system (slits,
"kepler(30, 0.6)"), an atom from {ATOMS[0]} to {ATOMS[-1]}, a molecule ({", ".join(MOLECULES)}), or
a Molden, fchk, wfn or wfx file."""
_ORBITAL_FILES = (".molden", ".fchk", ".wfn", ".wfx")


def _paper_default(value: str) -> str:
    return f"[default: the paper's {value}, or finer where the state needs it]"


def _read_number(value: str) -> Any:
    """Read 64, 1e6 or a word. The library judges whether it fits."""
    for kind in (int, float):
        with contextlib.suppress(ValueError):
            return kind(checks.plain_text(value))
    return None if checks.is_word(value, "none") else value


def _split(value: str) -> list[str]:
    if re.search(r"\d,\d", value) and re.search(r"(^|,)\s*\d+,\d+\s*[^\d\s.,]", value):
        return [value]  # a decimal comma, which the library will name
    return [item.strip() for item in value.strip("()[] ").split(",") if item.strip()]


def _read_start(value: str) -> Any:
    r, *angles = value.strip("()[] ").split(",")
    # Zero is the one length that needs no unit.
    if (is_zero := _read_number(r) == 0) or angles:
        return [0 if is_zero else r, *map(_read_number, angles)]
    return value


def _read_starts(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> Any:
    """Return one start, or a row for each of several."""
    starts = [*map(_read_start, texts)]
    return starts[0] if len(starts) == 1 else [*map(checks.listed, starts)]


def _read_snapshots(value: str) -> Any:
    found = _read_number(value)
    return _split(found) if isinstance(found, str) and not checks.is_word(found, "auto") else found


_numeric = partial(click.option, type=_read_number, metavar="N")


def _listed(*names: str, help: str) -> Decorator:
    """Return an option that may be repeated, and may hold several values each time."""
    return click.option(*names, multiple=True, callback=_joined, metavar="A,B", help=help)


def _joined(_: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> list[str] | None:
    return [item for text in texts for item in _split(text)] or None


def _connect(context: click.Context, option: click.Parameter, scheduler: str | None) -> Any:
    """Return the client of a Dask scheduler, which is closed when the command ends."""
    if scheduler is None:
        return None
    checks.require_extra("distributed", "dask", "--scheduler")
    from distributed import Client

    # Several loggers print tracebacks for a lost scheduler, which the run reports in one line.
    logging.disable(logging.ERROR)
    try:
        return context.with_resource(Client(scheduler, timeout=10, set_as_default=False))
    except (OSError, ValueError) as error:
        raise ValueError(
            f"no Dask scheduler answers at {scheduler!r}: start one, or check the address"
        ) from error


def _options(*options: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


_units = click.option(
    "--units",
    metavar="UNITS",
    callback=lambda _context, _option, value: None if value is None else Units.read(value),
    help='Of what is shown: au, si, or a list such as "nm fs meV". [default: as given]',
)
_details = click.option("--details", is_flag=True, help="Say in the title how the paths were made.")
_resources = _options(
    _numeric("--threads", help="[default: all cores]"),
    click.option(
        "--scheduler",
        "executor",
        metavar="ADDRESS",
        callback=_connect,
        help="Run on this Dask scheduler's workers.",
    ),
    click.option("--progress/--no-progress", default=None, help="[default: in a terminal]"),
)
_state = _options(
    click.argument("state"),
    _numeric("--charge", "-Z", "charge", help="Nuclear charge. [default: 1, or the system's own]"),
    _numeric("--mass", help="Reduced mass, in electron masses or as 0.504u. [default: 1]"),
)
_state_and_folder = _options(
    _state,
    click.option("--out", metavar="FOLDER", help="Stream data here, with checkpoints and figures."),
    click.option("--overwrite", is_flag=True, help="Replace a result that --out holds."),
)
_paths = _options(
    _numeric("--seed", help="[default: drawn, and printed]"),
    _numeric("--every", default="auto", help="Keep every N-th step, or none."),
    _numeric("--refine", default="1", help="Divides the inner steps of adaptive paths."),
    _numeric("--diffusion", default="1", help="1 for Nelson's paths, 0 for Bohm's."),
)


def _read_state(name: str, charge: Any, mass: Any, progress: bool | None = None) -> pyatom.State:
    """Return the state of this name, or else the molecule in this file."""
    try:
        return pyatom.state(name, charge, mass=mass)
    except ValueError:
        is_file = os.path.isfile(os.path.expanduser(name))  # noqa: PTH111, PTH113 (Path's may raise)
        if not (is_file or name.lower().endswith(_ORBITAL_FILES)):
            raise
    if (charge, mass) != (None, None):
        raise ValueError("a file of orbitals has its own charges and masses: leave those out")
    return pyatom.Molecule(name, progress=progress)


def _state_or_run(name: str, charge: Any, mass: Any) -> pyatom.State | pyatom.Run:
    """Return the run that is stored in a folder of this name, or else the state."""
    folder = disk.resolve("state", name)
    if any((folder / index).is_file() for index in disk.INDEXES.values()):
        if (charge, mass) != (None, None):
            raise ValueError("a stored run has its own charge and mass: leave those options out")
        if not isinstance(stored := pyatom.load(folder), pyatom.Run):
            raise ValueError(f"{name} holds no paths to show: give the folder of a run")
        return stored
    try:
        return _read_state(name, charge, mass)
    except ValueError as error:
        raise ValueError(f"{error}. Nor is {name} the folder of a run") from None


def _file_stem(state: pyatom.State) -> str:
    return re.sub(r"[^\w+-]+", "_", state.label).strip("_-")


def _report(result: Any, system: str | None, folder: str | None = None) -> None:
    """Print a run, scan or passage, and draw any figures of it into its folder."""
    click.echo(result_text(result, system))
    if folder is None:
        return
    from matplotlib.figure import Figure

    path, figures = disk.resolve("out", folder), {}
    if isinstance(result, pyatom.Scan):
        figures["scan"] = Figure((6, 4.8), layout="constrained")
        pyatom.plot.cutoff_scan(result, system, ax=figures["scan"].add_subplot())
    elif isinstance(result, pyatom.Run) and result.steps_done:
        from pyatom.plot._histograms import grid_shape

        figures = {
            "distributions": Figure((10, 3.2 * grid_shape(result)[0]), layout="constrained"),
            "energies": Figure((6, 4.4), layout="constrained"),
        }
        pyatom.plot.distributions(result, fig=figures["distributions"])
        pyatom.plot.energies(result, system, ax=figures["energies"].add_subplot())
    for name, figure in figures.items():
        figure.savefig(path / f"{name}.png", dpi=150)
    written = ", ".join(["Data", *(f"{name}.png" for name in figures)])
    click.echo(f"\n{written} in {click.format_filename(folder)}")


def _simulate(state: pyatom.State, units: str, **given: Any) -> None:
    if given["out"] is None and given["every"] == "auto":
        given["every"] = None  # nobody could read the rows
    _report(pyatom.simulate(state, **given), units, given["out"])


@click.group(
    epilog=_STATES,
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
)
@click.version_option(pyatom.__version__, prog_name="pyatom")
def commands() -> None:
    """Follow quantum particles along Nelson's Brownian paths, or Bohm's.

    Times, speeds and lengths need a unit: 1ps, 10zs, 0.1c, 4a0 or 500au.
    """


@commands.command(short_help="Follow the paths of a state, and print its averages.", epilog=_STATES)
@_state_and_folder
@_numeric("--precision", help="Go on until every average has this error, such as 1%.")
@click.option("--duration", metavar="TIME", help="[default: from the state; for euler 1ps]")
@_numeric("--steps", help="In place of --duration.")
@click.option("--dt", metavar="TIME", help="[default: from the state; for euler 10zs]")
@_numeric("--trajectories", help="[default: enough for errors of 1%, or one; see above]")
@click.option(
    "--v-max", metavar="SPEED", help="Caps each drift term. [default: none; for euler 1c]"
)
@click.option(
    "--start",
    default=["born"],
    multiple=True,
    callback=_read_starts,
    metavar="TEXT",
    help="Or r,theta,phi as in 4a0,1.05,0, or a system's coordinates, or a state to draw from. "
    "Repeat it for a path from each of several points.",
)
@_listed("--columns", help="The columns to keep.")
@_numeric("--snapshots", default="auto", type=_read_snapshots, help="A count, or times: 0.1ps,1ps.")
@click.option("--method", help="adaptive, euler (the paper's step) or metropolis.")
@click.option("--radial-noise/--no-radial-noise", default=None)
@_paths
@_units
@_resources
def run(state: str, charge: Any, mass: Any, **given: Any) -> None:
    """Simulate STATE, and print its averages.

    With no method, step, number of paths or start, it follows as many adaptive paths as errors of
    1% need. Otherwise the default is one path. Hydrogen takes the paper's step if it is given
    --method euler, --steps, --dt, --v-max or --no-radial-noise.

    Put -- before a name that begins with a minus sign.
    """
    _simulate(_read_state(state, charge, mass, given["progress"]), **given)


@commands.command(short_help="Follow an atom in a pulse or a static field.")
@_state_and_folder
@_numeric("--field", help="The peak field, in atomic units or as 25V/nm. Alone, a static field.")
@click.option("--intensity", help="In place of --field, as in 1e14W/cm2.")
@click.option("--wavelength", metavar="LENGTH", help="As in 121.6nm.")
@_numeric("--frequency", help="In place of --wavelength: in atomic units, or as 10.2eV or 375THz.")
@click.option("--duration", metavar="TIME", help="Of the pulse, or of the static field.")
@_numeric("--cycles", help="In place of --duration.")
@click.option("--envelope", help="sin2, gaussian, trapezoid or flat. [default: sin2]")
@_numeric("--phase", help="Of the carrier, in radians or as 90deg. [default: 0]")
@_numeric("--points", help="The solver's radii. [default for this and the next four: chosen]")
@_numeric("--partial-waves", help="The solver's values of l.")
@click.option("--dt", metavar="TIME", help="The solver's step.")
@click.option("--radius", metavar="LENGTH", help="Where the absorber begins.")
@click.option("--absorber", metavar="LENGTH", help="Its width.")
@_numeric("--tolerance", help="The solver's largest error. [default: 0.003]")
@_numeric("--trajectories", default="100")
@_paths
@_units
@_resources
def drive(state: str, charge: Any, mass: Any, **given: Any) -> None:
    """Drive STATE by a pulse or a static field; print the paths' averages and the populations."""

    def taken(*names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := given.pop(name)) is not None}

    start = pyatom.state(state, charge, mass=mass)
    field, duration = given.pop("field"), given.pop("duration")
    if shape := taken("intensity", "wavelength", "frequency", "cycles", "envelope", "phase"):
        field, duration = pyatom.pulse(peak=field, duration=duration, **shape), None
    elif field is None:
        raise ValueError("drive needs --field, or --intensity with --wavelength")
    settings = taken("points", "partial_waves", "dt", "radius", "absorber", "tolerance")
    atom = pyatom.drive(start, field, duration, threads=given["threads"], **settings)
    _simulate(atom, **given)
    click.echo("\nShares at the end, from the solver:")
    for level, share in atom.populations().rows():
        if share >= 5e-6 or level == "ionised":
            click.echo(f"{level:>9}  {share:.5f}")


@commands.command(short_help="Scan an average over the paper's cap and step.")
@_state_and_folder
@_listed("--v-max", help=_paper_default("0.01c to 5c"))
@_listed("--dt", help=_paper_default("5zs to 100zs"))
@click.option(
    "--duration", metavar="TIME", help=f"The default takes hours. {_paper_default('20ps')}"
)
@_numeric("--trajectories", default="100")
@_numeric("--seed", default="1")
@click.option("--quantity", help="[default: the one that a node makes heavy-tailed]")
@_units
@_resources
def scan(state: str, charge: Any, mass: Any, units: str, **given: Any) -> None:
    """Scan an average of STATE over the cap and the step, and find its plateau."""
    found = pyatom.scan_cutoff(pyatom.state(state, charge, mass=mass), **given)
    _report(found, units, given["out"])


@commands.command(short_help="Print the summary of a stored result.")
@click.argument("folder")
@click.option("--verify", is_flag=True, help="Compare every file with its checksum.")
@_units
def show(folder: str, verify: bool, units: str) -> None:
    """Print the summary of a stored run, scan or passage, finished or not."""
    stored = pyatom.load(folder)
    verdict = manifest.verify(disk.resolve("folder", folder)) if verify else None
    _report(stored, units)
    if verdict is not None:
        click.echo(f"\n{verdict}")


@commands.command(short_help="Finish or extend a stored result.")
@click.argument("folder")
@click.option("--duration", metavar="TIME", help="A new total, to extend it.")
@_units
@_resources
def resume(folder: str, units: str, **given: Any) -> None:
    """Finish or extend a stored run, scan, passage or paper."""
    if isinstance(result := pyatom.resume(folder, **given), Path):
        click.echo(f"Report: {click.format_filename(result)}")
    else:
        _report(result, units, folder)


@commands.command(short_help="Reproduce the paper's figures, and check its numbers.")
@click.argument("figures", nargs=-1)
@click.option("--out", metavar="FOLDER", default="paper", help="Runs are kept here, and reused.")
@click.option("--full", is_flag=True, help="Give Figure 12 the paper's 20 ps; it takes hours.")
@_resources
def paper(figures: tuple[str, ...], **given: Any) -> None:
    """Reproduce the paper's FIGURES (1 to 12, A1, A2; by default all) and check its numbers."""
    names = [name for figure in figures for name in figure.split(",") if name]
    report = pyatom.paper.reproduce(figures=names or None, **given)
    click.echo(f"Report: {click.format_filename(report)}")


@commands.command(short_help="Make movies of a state or a stored run.", epilog=_STATES)
@_state
@click.option("--duration", metavar="TIME", help="Of a state's paths. [default: from the state]")
@_numeric("--seed", help="Of a state's paths. [default: 1]")
@_numeric("--diffusion", help="1 for Nelson's paths of a state, 0 for Bohm's. [default: 1]")
@_listed(
    "--view",
    help="density, cloud, dashboard, circulation, dipole or histograms. [default: what suits it]",
)
@click.option(
    "--out",
    metavar="PATH",
    help="A folder, or one .gif or .mp4 file. [default: STATE.gif, or the run's folder]",
)
@click.option(
    "--format", "suffix", type=click.Choice(["gif", "mp4"], case_sensitive=False), default="gif"
)
@_numeric("--frames", default="60")
@_numeric("--fps", default="15")
@_numeric("--width", default="800", help="In pixels.")
@_units
@_details
@click.option("--overwrite", is_flag=True, help="Replace movies that exist.")
def movie(state: str, view: list[str] | None, out: str | None, suffix: str, **given: Any) -> None:
    """Make a movie of STATE, or movies of the run that is stored in a folder of that name."""
    from pyatom.plot._files import MOVIES, read_target
    from pyatom.plot._films import VIEWS, usual_views

    source = _state_or_run(state, given.pop("charge"), given.pop("mass"))
    views = [checks.choice("view", name, VIEWS) for name in view or ()]
    usual, place = usual_views(source), state
    if isinstance(source, pyatom.State):
        place = _file_stem(source) + f".{suffix}" * (len(views) < 2)
    target = disk.resolve("out", out or place)
    if target.suffix and not target.is_dir():
        if len(views) > 1:
            raise ValueError(f"out={out!r} is one file, for {len(views)} views: give a folder")
        paths = {(views or usual)[0]: target}
    else:
        paths = {name: target / f"{name}.{suffix}" for name in views or usual}
    for path in paths.values():
        read_target(path, MOVIES, overwrite=given["overwrite"])
    for name, path in paths.items():
        click.echo(click.format_filename(pyatom.plot.movie(source, path, name, **given)))


@commands.command(short_help="Write an interactive page for a browser.", epilog=_STATES)
@_state
@click.option("--out", metavar="FILE", help="[default: STATE.html, or view.html in the folder]")
@_numeric("--points", help="[default: 200000, or up to 50000 if they move]")
@_numeric("--paths", help="Of each process. [default: from 1 to 16, by the state]")
@_listed("--diffusion", help="1 for Nelson's paths, 0 for Bohm's. [default: both, side by side]")
@click.option("--duration", metavar="TIME", help="The time to play. [default: from the state]")
@_numeric("--seed", default="1")
@_units
@_details
@click.option("--overwrite", is_flag=True, help="Replace a file that exists.")
@click.option("--open", "launch", is_flag=True, help="Open it in the browser.")
def view(state: str, out: str | None, overwrite: bool, launch: bool, **given: Any) -> None:
    """Write a page in which to turn STATE, which may also be the folder of a run."""
    from pyatom.plot._files import PAGES, read_target

    source = _state_or_run(state, given.pop("charge"), given.pop("mass"))
    if isinstance(source, pyatom.Run):
        usual = disk.resolve("state", state) / "view.html"
    else:
        usual = Path(f"{_file_stem(source)}.html")
    given["diffusion"] = [*map(_read_number, given["diffusion"] or ())] or None
    target = read_target(out or usual, PAGES, overwrite=overwrite)
    pyatom.view(source, **given).save(target, overwrite=overwrite)
    click.echo(click.format_filename(target))
    if launch:
        click.launch(target.as_uri())


def _complain(message: object, *_: object, **__: object) -> None:
    click.echo(f"pyatom: {' '.join(str(message).splitlines())}", err=True)


def main() -> None:
    """Run the command. Bad input is one line on standard error, and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=console.SPELL_OUT)
    # The tables print their notes themselves.
    warnings.simplefilter("ignore", pyatom.AccuracyWarning)
    warnings.showwarning = _complain
    try:
        sys.exit(commands.main(prog_name="pyatom", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except (click.ClickException, ValueError, TypeError, OSError, FloatingPointError) as error:
        _complain(error.format_message() if isinstance(error, click.ClickException) else error)
        sys.exit(2)
    except click.Abort:
        click.echo(
            "pyatom: interrupted. Work with --out goes on with: pyatom resume FOLDER", err=True
        )
        sys.exit(130)
