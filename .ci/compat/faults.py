"""The self-test: today's program, broken on purpose without a rebuild, must fail each comparison."""

import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from .process import output
from .program import Program
from .trial import Comparison, Trial
from .verdict import Failure, require

# Given the program, writes a broken one to the second path.
Damage = Callable[[Path, Path], None]


def renamed(name: str) -> Damage:
    """A copy of the executable in which that text ends in `X`."""

    def damage(program: Path, broken: Path) -> None:
        code = program.read_bytes()
        require(
            name.encode() in code, f"`{name}` is no longer in the program. Choose another fault"
        )
        broken.write_bytes(code.replace(name.encode(), f"{name[:-1]}X".encode()))

    return damage


def preceded_by(command: str) -> Damage:
    """A wrapper that runs a shell command before each call of the program."""

    def damage(program: Path, broken: Path) -> None:
        broken.write_text(f'#!/bin/sh\n{command}\nexec {shlex.quote(str(program))} "$@"\n')

    return damage


@dataclass(frozen=True)
class Fault:
    comparison: str
    what: str
    damage: Damage
    # A part of the complaint, so that a failure for another reason doesn't count.
    complaint: str


FAULTS = [
    Fault("plugin source", "a lost SDK item", renamed("pub fn only_on_change"), "`only_on_change`"),
    Fault("routes", "a renamed route", renamed("/api/alarms/{alarm}/ack"), "/ack status 200"),
    Fault("routes", "a renamed field", renamed("energy_complete"), ".energy_complete: bool"),
    Fault("topics", "a renamed topic", renamed("/open_alarms"), "scanloop/open_alarms"),
    Fault("topics", "a lost unique id", renamed("unique_id"), "/config .unique_id"),
    Fault("store", "a lost variable", renamed("variables.json"), "limit is 7.5"),
    Fault("metrics", "a renamed metric", renamed("bus_timeouts_total"), "bus_timeouts_total"),
    Fault(
        "registers",
        "another encoding",
        preceded_by("""sed -i 's/"i32"/"f32"/' plant.toml"""),
        "holding registers: [4]",
    ),
    Fault("mqtt.db", "a lost queue", preceded_by("rm -f plant.state/mqtt.db*"), "queued messages"),
    Fault("capture", "a renamed point", renamed("reactive_power"), "flat1.reactive_power"),
    Fault(
        "plant packaging/plant.toml", "a renamed point", renamed("energy_partial"), "_partial in"
    ),
    Fault(
        "a stranger's plugins",
        "a lost module",
        preceded_by("sed -i '/^logic/d' plant.toml"),
        "count.cycles",
    ),
    Fault("list of plugins", "a lost plugin", preceded_by("rm libtoy.so"), "driver toy"),
    Fault("command line", "a renamed flag", renamed("fault-percent"), "sim --fault-percent"),
]


def must_fail(fault: Fault, compare: Comparison, trial: Trial) -> None:
    draft, broken = trial.today.folder / "draft", trial.today.folder / "broken-scanloop"
    fault.damage(trial.today.path, draft)
    # By another process: a file that this one has just written may be busy while a thread forks.
    output(["install", draft, broken], trial.today.folder)
    draft.unlink()
    try:
        compare(replace(trial, today=Program(broken, trial.today.folder)))
    except Failure as failure:
        require(fault.complaint in str(failure), f"it failed, but not for that fault: {failure}")
    else:
        raise Failure("the comparison passed")


def self_tests(comparisons: dict[str, Comparison]) -> dict[str, Comparison]:
    tested = {it.comparison for it in FAULTS}
    # The shipped plants share one comparison.
    untested = [it for it in comparisons if it not in tested and not it.startswith("plant ")]
    require(not untested, f"add a fault to {__file__} for each of {untested}")
    return {
        f"{it.comparison} notices {it.what}": partial(must_fail, it, comparisons[it.comparison])
        for it in FAULTS
    }
