"""A scanloop, old or new, as its users call it."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .process import Background, attempt, background, output
from .shape import Object
from .verdict import wait_until


@dataclass(frozen=True)
class Program:
    path: Path
    folder: Path

    def within(self, name: str) -> "Program":
        """The same program, called in a new subfolder."""
        (self.folder / name).mkdir()
        return Program(self.path, self.folder / name)

    def write_plant(self, text: str) -> None:
        (self.folder / "plant.toml").write_text(text)

    def status(self, arguments: str) -> int:
        return attempt([self.path, *arguments.split()], self.folder).returncode

    def text(self, arguments: str) -> str:
        return output([self.path, *arguments.split()], self.folder)

    def objects(self, arguments: str) -> list[Object]:
        return [json.loads(line) for line in self.text(f"{arguments} --json").splitlines()]

    @contextmanager
    def running(self, arguments: str) -> Iterator[Background]:
        with background([self.path, *arguments.split(), "--json"], self.folder) as run:
            yield run
            run.stop()

    @contextmanager
    def settled(self, flags: str = "", silent: str = "") -> Iterator[dict[str, Object]]:
        """Runs the plant, and gives its points once logic and all devices but `silent` have values."""
        points: dict[str, Object] = {}
        with self.running(f"run plant.toml {flags}") as run:

            def has_values() -> bool:
                printed = map(json.loads, run.lines())
                points.update({it["point"]: it for it in printed if "quality" in it})
                waiting = {
                    name.partition(".")[0] for name, it in points.items() if it["quality"] == "bad"
                }
                # A device that answers may still lack one of its model's points.
                return bool(points) and all(
                    points.get(f"{it}.online", {}).get("value") for it in waiting - {silent}
                )

            wait_until(f"a value of each point from {self.path}", has_values)
            yield points

    @contextmanager
    def meters(self) -> Iterator[None]:
        """A simulated meter at address 1 on each of the ports mbus.tty and modbus.tty."""
        with (
            self.running("sim --driver mbus --address 1 --link mbus.tty") as mbus,
            self.running("sim --driver modbus --address 1 --link modbus.tty") as modbus,
        ):
            wait_until("the simulated meters", lambda: mbus.lines() and modbus.lines())
            yield
