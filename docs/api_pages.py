"""A Sphinx extension that writes a page in docs/api for each public module, from its `__all__`."""

import inspect
import re
import shutil
import tomllib
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

from sphinx.application import Sphinx
from sphinx.util import logging

import pyatom

FOLDER = Path(__file__).parent / "api"
_PROJECT = tomllib.loads((FOLDER.parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
HIDDEN = _PROJECT["tool"]["pyatom"]["hidden"]
_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", re.MULTILINE | re.DOTALL)


def members(module: ModuleType) -> dict[str, Any]:
    """Return the public names of a module, and what they stand for."""
    return {name: getattr(module, name) for name in module.__all__}


def modules(module: ModuleType = pyatom) -> Iterator[ModuleType]:
    """Yield a module and the public modules below it."""
    yield module
    for inner in filter(inspect.ismodule, members(module).values()):
        yield from modules(inner)


def described_arguments(value: Any) -> set[str]:
    """Return the names under a docstring's Parameters."""
    section = "".join(_PARAMETERS.findall(inspect.getdoc(value) or ""))
    heads = re.findall(r"^[^\s:][^:\n]*", section, re.MULTILINE)
    return set(re.findall(r"\w+", " ".join(heads)))


def entry(name: str, value: Any, public: list[Any]) -> str:
    """Return the directive for one name."""
    if not inspect.isclass(value):
        return f".. auto{'function' if callable(value) else 'data'}:: {name}\n"
    if issubclass(value, BaseException):
        return f".. autoexception:: {name}()\n"
    # A class lists what it inherits, unless that has an entry under a public base.
    bases = [base.__name__ for base in value.__mro__[1:] if base in public]
    # Users get results from pyatom, so a constructor is public only if it is described.
    return (
        f".. autoclass:: {name}{'' if described_arguments(value) else '()'}\n"
        "   :members:\n"
        "   :undoc-members:\n"
        f"   :inherited-members: {', '.join([*bases, 'object'])}\n"
        f"   :exclude-members: {', '.join(HIDDEN)}\n"
        + "".join(f"\n   It also has all that `~pyatom.{base}` has.\n" for base in bases[:1])
    )


def page(module: ModuleType) -> str:
    """Return a module's page: its docstring, a table of its names, and an entry for each."""
    title = module.__name__
    named = {name: value for name, value in members(module).items() if not inspect.ismodule(value)}
    names = sorted(named, key=lambda name: (inspect.isclass(named[name]), name))
    public = list(filter(inspect.isclass, members(pyatom).values()))
    return "\n".join(
        [
            f"{title}\n{'=' * len(title)}\n\n.. automodule:: {title}\n",
            ".. autosummary::\n   :signatures: none\n",
            "".join(f"   {name}\n" for name in names),
            *(entry(name, named[name], public) for name in names),
        ]
    )


def write_pages(app: Sphinx) -> None:
    """Replace the generated pages."""
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    for module in modules():
        (FOLDER / f"{module.__name__}.rst").write_text(page(module), encoding="utf-8")


def list_pages(app: Sphinx, name: str, source: list[str]) -> None:
    """End docs/api.md with the generated pages."""
    if name == "docs/api":
        source[0] += "\n```{toctree}\n:glob:\n:maxdepth: 2\n\napi/*\n```\n"


def read_docstring(
    app: Sphinx, kind: str, name: str, value: Any, options: Any, lines: list[str]
) -> None:
    """Object to a docstring that is missing or leaves out an argument, and keep |ψ| as text."""
    warn, described = logging.getLogger(__name__).warning, described_arguments(value)
    if not any(lines):
        warn("%s has no docstring", name)
    elif kind in ("function", "method") or (kind == "class" and described):
        wrong = described ^ (set(inspect.signature(value).parameters) - {"self"})
        if wrong:
            warn("The Parameters of %s and its signature differ in %s", name, sorted(wrong))
    # Outside code, reStructuredText would read bars as a substitution.
    lines[:] = [
        re.sub(r"(``.*?``|^\s*>>>.*)|\|", lambda match: match[1] or r"\|", line) for line in lines
    ]


def skip_attributes(
    app: Sphinx, kind: str, name: str, value: Any, skip: bool, options: Any
) -> bool:
    """Leave plain attributes to their class's docstring."""
    return skip or not (inspect.isroutine(value) or isinstance(value, property))


def setup(app: Sphinx) -> None:
    """Connect the hooks."""
    app.setup_extension("sphinx.ext.autodoc")
    app.connect("builder-inited", write_pages)
    app.connect("source-read", list_pages)
    app.connect("autodoc-process-docstring", read_docstring)
    app.connect("autodoc-skip-member", skip_attributes)
