"""Pictures of molecules show the nuclei, the one-electron density, and the electrons by spin."""

import sys

import numpy as np
import pytest
from matplotlib.colors import to_hex
from PIL import Image
from pyscf import gto, scf
from pyscf.tools import molden
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation
from test_cli import command  # noqa: F401
from view.view_helpers import unpacked

import pyatom
from pyatom import plot

ORANGE, BLUE = "#d55e00", "#0072b2"
BENT = np.array([[0, 0, 0], [0, 1.8, 0], [0, 0.9, 1.2]])


def calculation(symbols, places, **options):
    atoms = list(zip(symbols, places, strict=True))
    return scf.ROHF(gto.M(atom=atoms, basis="sto-3g", unit="bohr", verbose=0, **options)).run()


def bare(*arguments, **options):
    return pyatom.Molecule(calculation(*arguments, **options), cusp=False, jastrow=False)


def labels(ax):
    """Return the names and the places of the nuclei."""
    found = [(own.get_text(), own.xy) for own in ax.texts if hasattr(own, "xy")]
    return [name for name, _ in found], np.array([place for _, place in found])


def legend(ax):
    return {own.get_label(): to_hex(own.get_color()) for own in ax.get_legend().legend_handles}


@pytest.fixture(scope="module")
def lithium():
    return pyatom.simulate("Li", 3, trajectories=32, seed=1)


@pytest.mark.parametrize("turn", [(0, 0, 0), (0.5, 0.9, 0.3)], ids=["upright", "oblique"])
@pytest.mark.parametrize("count", [2, 3], ids=["linear", "flat"])
def test_the_plane_holds_the_nuclei_wherever_they_are(turn, count):
    places = Rotation.from_rotvec(turn).apply(BENT[:count]) + np.array([40, -25, 100])
    state = bare("H" * count, places, charge=1, spin=count % 2 == 0)
    run = pyatom.simulate(state, 2, trajectories=8, seed=1)
    for ax in (plot.paths(run), plot.cloud(run), plot.field(state)):
        names, spots = labels(ax)
        assert names == ["H"] * count
        assert pdist(spots) == pytest.approx(pdist(places), rel=0.01)
        low, high = np.transpose([ax.get_xlim(), ax.get_ylim()])
        assert ((low < spots) & (spots < high) & (high - low < 20)).all()
    # Seen from above, they are foreshortened.
    if count == 3:
        assert pdist(labels(plot.paths(run, "xy"))[1]) != pytest.approx(pdist(places), rel=0.01)


def test_a_field_is_the_density_from_the_core_to_the_valence_shell():
    given = calculation(["Li"], [(0, 0, 0)], spin=1)
    (image,) = plot.field(pyatom.Molecule(given, cusp=False, jastrow=False)).images
    density, (left, right, bottom, top) = image.get_array(), image.get_extent()
    x, y = (np.linspace(*ends, 481)[1::2] for ends in ((left, right), (bottom, top)))
    distances, z, shades = np.hypot(x, y[:, None]), np.linspace(-12, 12, 2401), []
    for radius in (0.3, 2, 3.5):
        orbitals = given.mol.eval_gto("GTOval", np.c_[radius + 0 * z, 0 * z, z]) @ given.mo_coeff
        exact = np.trapezoid(orbitals**2 @ given.mo_occ, z)
        # The blur raises a steep tail by a few percent.
        assert density[np.abs(distances - radius) < 0.03].mean() == pytest.approx(exact, rel=0.1)
        shades.append(image.norm(exact))
    assert np.diff([0, *shades[::-1]]).min() > 0.1


def test_electrons_are_coloured_by_spin(lithium):
    ax, last = plot.paths(lithium), lithium.trajectory.filter(trajectory=0)[-1]
    ends = [own for own in ax.lines if own.get_marker() == "o"]
    assert [to_hex(own.get_color()) for own in ends] == [ORANGE, ORANGE, BLUE]
    assert ends[2].get_xydata().tolist() == [[last["x3"][0], last["y3"][0]]]
    passage = pyatom.first_passage("Li", lambda r3: r3 > 0.8, trajectories=4, seed=1)
    for other in (plot.cloud(lithium), plot.arrivals(passage)):
        assert [*map(to_hex, other.collections[0].get_facecolors()[:3])] == [ORANGE, ORANGE, BLUE]
        assert legend(other) == legend(ax) == {"spin up": ORANGE, "spin down": BLUE}


def test_the_spin_of_lithium_lies_outside_its_core(lithium):
    pixels = plot.cloud(lithium, colour="spin").images[0].get_array()
    redness, distances = pixels[..., 0] - pixels[..., 2], np.hypot(*np.indices((400, 400)) - 199.5)
    assert redness[distances > 60].min() > -1e-6
    assert redness[distances > 60].max() > 0.2 > abs(redness[distances < 5].mean())


def test_a_lone_electron_has_its_spin_and_its_fields():
    state = bare("HH", BENT[:2], charge=1, spin=-1)
    run = pyatom.simulate(state, 1, trajectories=1, seed=1)
    assert legend(plot.paths(run)) == {"spin down": BLUE}
    assert labels(plot.field(state, "V", "yz"))[1].tolist() == [[0, 0], [1.8, 0]]


def test_the_viewer_shows_water_for_as_long_as_its_bonds_need():
    data, _, positions = unpacked(pyatom.view("H2O", points=1000))
    assert data["elements"] == ["O", "H", "H"]
    nuclei = np.array(data["nuclei"]) * data["reach"] + data["centre"]
    assert nuclei == pytest.approx(pyatom.state("H2O").nuclei["x", "y", "z"].to_numpy())
    (nelson, bohm), key = data["panels"], data["pathColours"]
    colours = dict(zip(key["key"], key["colours"], strict=True))
    expected = [colours["spin up"]] * 5 + [colours["spin down"]] * 5
    assert [own["colour"] for own in nelson["paths"]] == expected
    moved = [np.ptp(positions(own["places"]), axis=0).max() for own in nelson["paths"]]
    assert np.median(moved) > 1.8
    assert bohm["resting"]


def test_the_short_paths_of_a_run_for_averages_are_followed_on(lithium):
    run = pyatom.simulate("Be", precision=0.2, seed=1)
    own, ax = run.trajectory.filter(trajectory=0)["x2"], plot.paths(run, "tx", details=True)
    drawn = ax.lines[2].get_ydata()
    assert len(drawn) > 5 * len(own)
    np.testing.assert_equal(drawn[: len(own)], own)
    assert "followed on" in ax.get_title()
    assert "followed on" in unpacked(pyatom.view(run))[0]["caption"]
    for given in (lithium, pyatom.simulate("Be", 0.1, precision=0.2, seed=1)):
        assert len(plot.paths(given, "tx").lines[0].get_ydata()) == given.steps_done + 1


def test_sweeps_are_not_passed_off_as_paths(lithium):
    run = pyatom.simulate("Li", steps=20, trajectories=8, method="metropolis", seed=1)
    assert "sweeps" in plot.energies(run).get_title()
    assert "sweeps" not in plot.energies(lithium).get_title()
    assert unpacked(pyatom.view(run))[0]["panels"][0]["name"] == "Metropolis"


@pytest.mark.parametrize("view", ["circulation", "cloud", "dipole"])
def test_a_movie_moves_the_electrons(lithium, view, tmp_path):
    with Image.open(plot.movie(lithium, tmp_path / "a.gif", view, frames=2, width=400)) as gif:
        frames = [np.asarray(gif.seek(k) or gif.convert("RGB"), int)[40:] for k in range(2)]
    first, last = (own[..., 0] - own[..., 2] > 100 for own in frames)
    assert (last & ~first).any()


def test_the_command_takes_a_name_or_a_file(command, tmp_path, monkeypatch):  # noqa: F811
    assert command("view He --points 100")[:2] == (0, f"{tmp_path / 'He.html'}\n")
    assert command("movie He --frames 2 --width 200")[0] == 0
    molden.from_scf(calculation("HH", BENT[:2], charge=1, spin=1), str(tmp_path / "orbitals"))
    assert "Run H2+" in command("run orbitals --trajectories 2 --duration 1au")[1]
    assert "its own charges" in command("run orbitals -Z 2")[2]
    assert "No such file" in command("view missing.molden")[2]
    for line in ("--help", "view --help", "run --help"):
        assert "C2H4" in "".join(command(line)[1:])
    monkeypatch.setitem(sys.modules, "iodata", None)
    status, _, complaint = command("view orbitals")
    assert (status, complaint.count("\n")) == (2, 1)
    assert "molecules extra" in complaint
