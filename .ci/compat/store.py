"""What the release has recorded: a capture, and a store."""

import re

from . import site
from .program import Program
from .shape import shape
from .trial import Trial
from .verdict import Facts, require, require_all, wait_until

# Those whose rows stay as they are when more is recorded, and those that sum it up.
LISTS = ["", "--events"]
SUMMARIES = ["--every 15m", "--consumption"]
STATEFUL_PARTS = """
variable = [{ name = "limit", initial = 1 }]
alarm = [{ name = "high", point = "limit", above = 0 }]
logic = [{ name = "count", plugin = "moody", params = { retains = true } }]
"""


def read(program: Program, flags: str = "") -> Facts:
    points = program.objects(f"read plant.toml {flags}")
    return {f"{it['point']} {it['value']} {it['quality']}" for it in points}


def compare_capture(trial: Trial) -> None:
    trial.old.write_plant(site.METERS)
    with trial.old.meters():
        then = read(trial.old, "--capture site.cap")
    replay = re.sub(r"\w+\.tty", "replay:site.cap", site.METERS)
    for plant in [replay, trial.release.with_own_plugins(replay)]:
        trial.today.write_plant(plant)
        require_all("replayed values", then, read(trial.today))


def export(program: Program, flags: str) -> list[str]:
    return program.text(f"export plant.toml {flags}").splitlines()


def counts(program: Program) -> list[int]:
    rows = export(program, "--points count.cycles")
    return [int(row.split(",")[2]) for row in rows if row.endswith(",good")]


def state(program: Program) -> Facts:
    """What a running controller has kept, and the fields in which it tells of itself."""
    (limit,) = program.objects("points plant.toml limit")
    alarms = [it for it in program.objects("alarms plant.toml") if it["alarm"] == "high"]
    return {
        f"limit is {limit['value']}",
        *(f"high is {it['state']}" for it in alarms),
        *shape(alarms, "alarms"),
        *shape(program.objects("status plant.toml"), "status"),
    }


def compare_store(trial: Trial) -> None:
    old, today = trial.old, trial.today
    old.write_plant(trial.release.with_own_plugins(STATEFUL_PARTS) + site.METERS)
    with old.meters():
        with old.settled():
            old.text("set plant.toml limit 7.5")
            old.text("ack plant.toml high")
            wait_until(
                "a count to retain",
                lambda: old.objects("points plant.toml count.cycles")[0]["value"] >= 30,
            )
            site.wait_for_consumption(old)
            then = state(old)
        counted = counts(old)
        exported = {flags: export(old, flags) for flags in LISTS + SUMMARIES}
        for flags, rows in exported.items():
            require(rows[1:], f"`export {flags}` gives no rows to compare")
            require(export(today, flags) == rows, f"`export {flags}` gives other rows")
        with today.settled():
            require_all("kept states and their fields", then, state(today))
    for flags in LISTS:
        require_all("stored rows", set(exported[flags]), set(export(today, flags)))
    require(counts(today)[len(counted)] >= counted[-1], "logic has lost its retained state")
