"""Plant files, and the plugins that the release has built."""

import re
import shutil

from .build import FIXTURES
from .program import Program
from .shape import shape
from .trial import Trial
from .verdict import Facts, require_all

STRANGERS_PLANT = """
logic = [{ name = "count", plugin = "moody" }]
[[bus]]
name = "field"
driver = "toy"
port = "toy.tty"
device = [{ name = "toy1", address = 1 }]
"""


def on_free_ports(plant: str) -> str:
    plant = re.sub(r"(?m)^listen = .*\n", "", plant)
    return re.sub(r"(?m)^\[(web|modbus_server)\].*", r'\g<0>\nlisten = "127.0.0.1:0"', plant)


def observe(program: Program, plant: str) -> Facts:
    program.write_plant(on_free_ports(plant))
    checked = program.objects("check plant.toml")
    facts = shape(checked, "check")
    facts |= {f"bus {it['bus']} {it['baud']} {it['devices']}" for it in checked if "bus" in it}
    with program.settled("--sim") as points:
        for name, point in points.items():
            facts |= {f"{name} in `{point['unit']}`", *shape(point["value"], name)}
        return facts | shape([it for it in points.values() if it["quality"] == "good"], "run")


def compare_shipped(plant: str, trial: Trial) -> None:
    """Today's program runs it with its own bundled plugins, and then with the release's."""
    then = observe(trial.old.within("then"), plant)
    require_all("points and fields", then, observe(trial.today.within("now"), plant))
    mixed = observe(trial.today.within("mixed"), trial.release.with_own_plugins(plant))
    require_all("points and fields from the release's plugins", then, mixed)


def compare_strangers(trial: Trial) -> None:
    plant = trial.release.with_own_plugins(STRANGERS_PLANT)
    trial.compare("points and fields", lambda program: observe(program, plant))


def compare_plugin_list(trial: Trial) -> None:
    def listed(program: Program) -> Facts:
        for name in FIXTURES:
            shutil.copy(trial.release.plugins[name], program.folder)
        plugins = program.objects("plugins --plugin-dir .")
        return shape(plugins) | {f"{it.get('kind')} {it.get('name')}" for it in plugins}

    trial.compare("plugins and their fields", listed)
