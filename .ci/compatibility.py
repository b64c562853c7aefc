#!/usr/bin/env python3
"""Runs what a commit built and stored with today's program: .ci/compatibility.py COMMIT

SCANLOOP may name today's program, built in target/debug, so that it is not built again.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
PATIENCE_SECONDS = 120
FIXTURES = ["toy", "moody"]
EXPORTS = ["", "--events", "--every 15m", "--consumption"]

# It uses only what the first release has, since every release must be able to run it.
RECORDED_PLANT = """
variable = [{ name = "limit", initial = 1 }]
alarm = [{ name = "high", point = "limit", above = 0 }]
logic = [{ name = "count", plugin = "moody", params = { retains = true } }]
[[bus]]
name = "risers"
driver = "mbus"
port = "mbus.tty"
device = [{ name = "flat1", model = "ald1", address = 1 }]
[[bus]]
name = "plantroom"
driver = "modbus"
port = "modbus.tty"
device = [{ name = "flat2", model = "ald1", address = 1 }]
"""
STRANGERS_PLANT = """
logic = [{ name = "count", plugin = "moody" }]
[[bus]]
name = "field"
driver = "toy"
port = "toy.tty"
device = [{ name = "toy1", address = 1 }]
"""

Object = dict[str, Any]


def require(holds: object, complaint: str) -> None:
    if not holds:
        sys.exit(f"error: {complaint}")


def require_all(what: str, then: set[str], now: set[str]) -> None:
    require(then, f"the old program gave no {what}")
    require(then <= now, f"these {what} are gone or changed: {sorted(then - now)[:20]}")


def fields(value: Any, path: str = "") -> set[str]:
    """The path of each field in a JSON value."""
    if isinstance(value, list):
        return {field for item in value for field in fields(item, path)}
    if isinstance(value, dict):
        return {field for key, item in value.items() for field in fields(item, f"{path}.{key}")}
    return {path}


def wait_until(what: str, holds: Callable[[], object]) -> None:
    end = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        require(time.monotonic() < end, f"gave up waiting for {what}")
        time.sleep(0.1)


@dataclass
class Program:
    """A scanloop, which is called in the current folder."""

    path: Path

    def text(self, arguments: str) -> str:
        command = [self.path, *arguments.split()]
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=PATIENCE_SECONDS, check=False
        )
        require(done.returncode == 0, f"{self.path} {arguments}:\n{done.stdout}{done.stderr}")
        return done.stdout

    def objects(self, arguments: str) -> list[Object]:
        return [json.loads(line) for line in self.text(f"{arguments} --json").splitlines()]

    def flags(self, command: str = "") -> set[str]:
        """Each command, alone and with each of its flags."""
        page = self.text(f"{command} --help")
        flags = re.findall(r"^ {2,6}(?:-\w, )?(--[\w-]+)", page, re.MULTILINE)
        found = {command, *(f"{command} {flag}" for flag in flags)}
        listed = page.partition("\nCommands:\n")[2].partition("\n\n")[0]
        for name in set(re.findall(r"^  (\S+)", listed, re.MULTILINE)) - {"help"}:
            found |= self.flags(f"{command} {name}".strip())
        return found

    @contextmanager
    def running(self, arguments: str) -> Iterator[Callable[[], list[Object]]]:
        """Gives a function for the lines so far."""
        with tempfile.NamedTemporaryFile() as output:
            process = subprocess.Popen([self.path, *arguments.split(), "--json"], stdout=output)

            def lines() -> list[Object]:
                require(process.poll() is None, f"{self.path} {arguments} has ended")
                return [json.loads(it) for it in Path(output.name).read_bytes().split(b"\n")[:-1]]

            try:
                yield lines
            finally:
                process.terminate()
                process.wait(PATIENCE_SECONDS)
            require(process.returncode == 0, f"{self.path} {arguments} did not stop cleanly")

    @contextmanager
    def settled(self, arguments: str) -> Iterator[dict[str, Object]]:
        """Runs a plant, and gives its points once all devices and logic have given theirs."""
        points: dict[str, Object] = {}
        with self.running(f"run {arguments}") as lines:

            def has_values() -> bool:
                points.update({it["point"]: it for it in lines() if "quality" in it})
                # A device that answers may still lack one of its model's points.
                waiting = {
                    name.partition(".")[0] for name, it in points.items() if it["quality"] == "bad"
                }
                return bool(points) and all(
                    points.get(f"{it}.online", {}).get("value") for it in waiting
                )

            wait_until(f"a value of each point from {self.path} run {arguments}", has_values)
            yield points


@dataclass
class Release:
    source: Path
    program: Program
    plugins: dict[str, Path]

    def write_plant(self, name: str, text: str) -> None:
        """The plant names this release's libraries, whichever program runs it, and takes no set port."""
        for plugin, library in self.plugins.items():
            text = re.sub(rf'\b(driver|plugin) = "{plugin}"', rf'\1 = "{library}"', text)
        text = re.sub(r"(?m)^listen = .*\n", "", text)
        doors = r"(?m)^\[(web|modbus_server)\].*"
        Path(name).write_text(re.sub(doors, r'\g<0>\nlisten = "127.0.0.1:0"', text))


def cargo_build(source: Path, target: Path, *what: str) -> None:
    subprocess.run(
        ["cargo", "build", "--locked", "--target-dir", target, *what], cwd=source, check=True
    )


def build(commit: str, today: Program) -> Release:
    git = ["git", "-C", str(ROOT)]
    archive = subprocess.run([*git, "archive", commit], stdout=subprocess.PIPE, check=False)
    require(archive.returncode == 0, f"there is no commit {commit}. A shallow clone lacks old ones")
    source, target, program = ROOT, ROOT / "target", today
    if subprocess.run([*git, "diff", "--quiet", commit], check=False).returncode != 0:
        target = ROOT / "target/compatibility"
        source, program = target / "source", Program(target / "debug/scanloop")
        shutil.rmtree(source, ignore_errors=True)
        source.mkdir(parents=True)
        # With new times, or cargo would keep the last commit's build.
        subprocess.run(["tar", "-xmC", source], input=archive.stdout, check=True)
        cargo_build(source, target, "--package=scanloop")
    # Where the tests build them.
    cargo_build(source, target / "tmp/plugins", "--package=scanloop-fixtures", "--examples")
    plugins = {it: target / f"tmp/plugins/debug/examples/lib{it}.so" for it in FIXTURES}
    for crate in [*source.glob("drivers/*"), *source.glob("logic/*")]:
        (plugins[crate.name],) = target.glob(f"debug/bundled/*/debug/libscanloop_{crate.name}.so")
    return Release(source, program, plugins)


def compare_plugins(old: Release, today: Program) -> None:
    os.mkdir("plugins")
    for name in FIXTURES:
        shutil.copy(old.plugins[name], "plugins")
    then, now = (it.objects("plugins --plugin-dir plugins") for it in [old.program, today])
    require_all("plugins", set(old.plugins), {it["name"] for it in now})
    require_all("fields of `plugins`", fields(then), fields(now))


def compare_plant(old: Release, today: Program, text: str) -> None:
    old.write_plant("then.toml", text)
    old.write_plant("now.toml", text)
    then, now = old.program.objects("check then.toml"), today.objects("check now.toml")
    require_all("fields of `check`", fields(then), fields(now))
    buses = [
        {f"{it['bus']} {it['baud']} {it['devices']}" for it in run if "bus" in it}
        for run in [then, now]
    ]
    require_all("buses", *buses)
    with old.program.settled("then.toml --sim") as before, today.settled("now.toml --sim") as after:
        units = [{f"{name} {it['unit']}" for name, it in run.items()} for run in [before, after]]
        require_all("points", *units)
        good = [[it for it in run.values() if it["quality"] == "good"] for run in [before, after]]
        valued = [
            {name for name, it in run.items() if it["value"] is not None} for run in [before, after]
        ]
        require_all("values", *valued)
        require_all("fields of a point", *map(fields, good))


@contextmanager
def meters(program: Program) -> Iterator[None]:
    with (
        program.running("sim --driver mbus --address 1 --link mbus.tty") as mbus,
        program.running("sim --driver modbus --address 1 --link modbus.tty") as modbus,
    ):
        wait_until("the simulated meters", lambda: mbus() and modbus())
        yield


def compare_capture(old: Release, today: Program) -> None:
    buses = RECORDED_PLANT[RECORDED_PLANT.index("[[bus]]") :]
    old.write_plant("plant.toml", buses)
    with meters(old.program):
        then = old.program.objects("read plant.toml --capture site.cap")
    old.write_plant("plant.toml", re.sub(r"\w+\.tty", "replay:site.cap", buses))
    now = today.objects("read plant.toml")
    values = [{f"{it['point']} {it['value']} {it['quality']}" for it in run} for run in [then, now]]
    require_all("replayed values", *values)


def compare_store(old: Release, today: Program) -> None:
    def export(program: Program, flags: str) -> list[str]:
        return program.text(f"export plant.toml {flags}").splitlines()

    def counts(program: Program) -> list[int]:
        rows = export(program, "--points count.cycles")
        return [int(row.split(",")[2]) for row in rows if row.endswith(",good")]

    old.write_plant("plant.toml", RECORDED_PLANT)
    with meters(old.program):
        with old.program.settled("plant.toml"):
            old.program.text("set plant.toml limit 7.5")
            old.program.text("ack plant.toml high")
            wait_until(
                "a count to retain",
                lambda: old.program.objects("points plant.toml count.cycles")[0]["value"] >= 30,
            )
            status = old.program.objects("status plant.toml")
            alarms = old.program.objects("alarms plant.toml")
        counted = counts(old.program)
        exported = {flags: export(old.program, flags) for flags in EXPORTS}
        for flags, rows in exported.items():
            require(export(today, flags) == rows, f"`export {flags}` gives other rows")

        with today.settled("plant.toml") as points:
            require(points["limit"]["value"] == 7.5, "a variable has lost its value")
            require_all(
                "fields of `status`", fields(status), fields(today.objects("status plant.toml"))
            )
            now = today.objects("alarms plant.toml")
            require_all("fields of `alarms`", fields(alarms), fields(now))
            require(
                any(it["alarm"] == "high" and it["state"] == "acked" for it in now),
                "an `ack` is lost",
            )
    for flags in EXPORTS[:2]:
        require_all("stored rows", set(exported[flags]), set(export(today, flags)))
    require(counts(today)[len(counted)] >= counted[-1], "logic has lost its retained state")


def check(name: str, compare: Callable[..., None], *arguments: object) -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        compare(*arguments)
        os.chdir(ROOT)
    print(f"compatible: {name}", flush=True)


def main() -> None:
    require(len(sys.argv) == 2, str(__doc__))
    if "SCANLOOP" not in os.environ:
        cargo_build(ROOT, ROOT / "target", "--package=scanloop")
    today = Program(Path(os.environ.get("SCANLOOP", ROOT / "target/debug/scanloop")).resolve())
    old = build(sys.argv[1], today)
    os.environ["RUST_LOG"] = "warn"

    flags = old.program.flags()
    check("commands and flags", require_all, "commands and flags", flags, today.flags())
    check("plugins", compare_plugins, old, today)
    check("a stranger's driver and logic", compare_plant, old, today, STRANGERS_PLANT)
    for pattern in [
        "host/src/cli/demo.toml",
        "packaging/plant.toml",
        "examples/*.toml",
        "tests/fixtures/every_model.toml",
    ]:
        for plant in sorted(old.source.glob(pattern)):
            check(str(plant.relative_to(old.source)), compare_plant, old, today, plant.read_text())
    check("a capture", compare_capture, old, today)
    if "export --events" in flags:
        check("a store", compare_store, old, today)
    else:
        print("This commit can't export a store, so none was compared.")


if __name__ == "__main__":
    main()
