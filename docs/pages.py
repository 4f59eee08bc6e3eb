"""Running the code on a page of the manual.

A `python` block is run, and a `text` block right after it shows what it prints. A comment such as
``<!-- 4.04 = expression -->`` vouches for a number in the prose. Blocks that need a cluster or a
browser are fenced as `py`, and are not run.
"""

import contextlib
import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import quad

ROOT = Path(__file__).resolve().parent.parent
PAGES = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/*.md")),
    *sorted(ROOT.glob("docs/appendix/*.md")),
]
_BLOCK = re.compile(r"```python\n(?P<code>.*?)```\n(?:\n```text\n(?P<shown>.*?)```\n)?", re.DOTALL)
_QUOTED = re.compile(r"^<!-- (\S+) = (.*) -->$", re.MULTILINE)


class Page(NamedTuple):
    """A page whose code has run."""

    # With the present output in each `text` block.
    text: str
    # What each block was shown to print, if anything, and what it printed.
    outputs: list[tuple[str | None, str]]
    # Each quoted number as it is written, and its value.
    numbers: list[tuple[str, float]]


def run(path: Path) -> Page:
    """Run a page's blocks in order, in the current folder."""
    names: dict[str, Any] = {}
    outputs = []

    def run_block(block: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block["code"], path.name, "exec"), names)
        lines = printed.getvalue().strip("\n").splitlines()
        outputs.append((block["shown"], "".join(f"{line.rstrip()}\n" for line in lines)))
        shown = "" if block["shown"] is None else f"\n```text\n{outputs[-1][1]}```\n"
        return f"```python\n{block['code']}```\n{shown}"

    text = _BLOCK.sub(run_block, path.read_text("utf-8"))
    names = {"np": np, "quad": quad} | names
    numbers = [(number, float(eval(code, names))) for number, code in _QUOTED.findall(text)]
    return Page(text, outputs, numbers)
