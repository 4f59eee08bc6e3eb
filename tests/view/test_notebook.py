"""A notebook, executed in a real kernel."""

import html

import nbformat
import pytest
from nbclient import NotebookClient
from waiting import PATIENCE

import pyatom

CELLS = {
    "import": "import pyatom",
    "run": "run = pyatom.simulate('2s', '1 fs', method='euler', seed=1, progress=True)\nrun",
    "figure": "pyatom.plot.distributions(run)",
    "axes": "pyatom.plot.energies(run)",
    "movie": "pyatom.plot.movie(run, 'a.gif', 'dashboard', frames=2, width=300)",
    "summary": "pyatom.simulate((60, 59, 59), steps=9, trajectories=64, method='adaptive', seed=1)"
    ".summary()",
    "passage": "pyatom.first_passage('1s', lambda r: r > 2, trajectories=99, seed=1)",
    "view": "pyatom.view('2px', points=500, paths=1)",
}


@pytest.fixture(scope="module")
def shown(tmp_path_factory):
    book = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, CELLS.values())))
    where = {"metadata": {"path": str(tmp_path_factory.mktemp("notebook"))}}
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("MPLBACKEND", raising=False)
        NotebookClient(book, timeout=PATIENCE, startup_timeout=PATIENCE, resources=where).execute()
    return {name: cell.outputs for name, cell in zip(CELLS, book.cells, strict=True)}


def parts(outputs, kind):
    return [output.data[kind] for output in outputs if kind in output.get("data", ())]


def test_a_run_is_a_table_with_its_notes_whole(shown):
    (table,) = parts(shown["run"], "text/html")
    assert "T_r</td>" in table
    for note in pyatom.simulate("2s", "1 fs", method="euler", seed=1).notes:
        assert html.escape(note) in table


def test_progress_needs_no_widgets(shown):
    streams = "".join(output.get("text", "") for outputs in shown.values() for output in outputs)
    assert "100%" in streams
    assert "widgets" not in streams


@pytest.mark.parametrize("cell", ["figure", "axes"])
def test_a_figure_shows_once(cell, shown):
    assert len(parts(shown[cell], "image/png")) == 1


def test_a_movie_plays(shown):
    assert "data:image/gif" in parts(shown["movie"], "text/html")[0]
    assert not parts(shown["movie"], "image/png")


@pytest.mark.parametrize("kind", ["text/html", "text/plain"])
def test_small_numbers_keep_their_digits(kind, shown):
    assert f"{-0.5 / 60**2:.6g}" in parts(shown["summary"], kind)[0]


def test_a_passage_is_a_table_and_a_view_a_frame(shown):
    assert "median</td>" in parts(shown["passage"], "text/html")[0]
    assert parts(shown["view"], "text/html")[0].count("<iframe") == 1
