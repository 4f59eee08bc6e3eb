"""`benches/speeds.py` writes the measured tables, and the README repeats the page."""

import runpy
import shutil
from pathlib import Path
from types import SimpleNamespace

ROOT = Path(__file__).parent.parent
speeds = SimpleNamespace(**runpy.run_path(str(ROOT / "benches" / "speeds.py")))
PAGE = ROOT / speeds.PAGE


def test_the_readme_repeats_the_figures_of_the_page():
    assert speeds.read(ROOT / speeds.README, "headlines") == speeds.headlines(PAGE)


def test_a_table_reaches_the_headlines_and_goes_with_its_machine(tmp_path):
    page = Path(shutil.copy(PAGE, tmp_path))
    speeds.begin(page, "- Processor: one")
    rows = [
        ["Pulse", "pyatom", "Times as fast"],
        ["400 nm", "1 s", "2"],
        ["800 nm", "3 s", "4 (3–5)"],
    ]
    speeds.write(page, "driven", speeds.table(rows))
    speeds.begin(page, "- Processor: one")
    assert "in a pulse | 3 s | 4, beside NumPy |\n\nProcessor: one." in speeds.headlines(page)
    speeds.begin(page, "- Processor: another")
    assert "3 s" not in page.read_text("utf-8") + speeds.headlines(page)
