"""What the maker of a formula knows of it, and no search could find out."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

Places = tuple[tuple[float, ...], ...]


def places(listed: Any) -> Places:
    """Return rows of numbers as plain tuples."""
    return tuple(tuple(map(float, place)) for place in listed)


@dataclass(frozen=True)
class Metadata:
    """Nuclei, things to draw, a default duration and exact values. None changes a path."""

    nuclei: Places = ()
    guide: Places = ()
    duration: float | None = None
    # Expectation values that hold at all times, by the name of the quantity.
    exact: Mapping[str, float] = field(default_factory=dict)
    # `Wave` explains these two.
    screen: float | None = None
    plates: tuple[Places, ...] = ()

    def to_json(self) -> dict[str, Any]:
        """Return the stored form."""
        return asdict(self)

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Metadata":
        """Undo `to_json`."""
        return cls(
            places(stored["nuclei"]),
            places(stored["guide"]),
            stored["duration"] and float(stored["duration"]),
            {str(name): float(value) for name, value in stored["exact"].items()},
            stored.get("screen") and float(stored["screen"]),
            tuple(map(places, stored.get("plates", ()))),
        )
