"""What a comparison is given."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .program import Program
from .verdict import Facts, require_all


@dataclass(frozen=True)
class Release:
    source: Path
    program: Path
    plugins: dict[str, Path]

    def with_own_plugins(self, plant: str) -> str:
        """The plant, naming this release's libraries whichever program runs it."""
        for plugin, library in self.plugins.items():
            plant = re.sub(rf'\b(driver|plugin) = "{plugin}"', rf'\1 = "{library}"', plant)
        return plant


@dataclass(frozen=True)
class Trial:
    """Both programs, called in the same empty folder."""

    release: Release
    old: Program
    today: Program

    def compare(self, what: str, observe: Callable[[Program], Facts]) -> None:
        """Observes each program in a folder of its own."""
        require_all(what, observe(self.old.within("then")), observe(self.today.within("now")))


Comparison = Callable[[Trial], None]
