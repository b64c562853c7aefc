"""Commands, flags and exit statuses."""

import re

from .program import Program
from .trial import Trial
from .verdict import Facts

FAILING_CALLS = [
    "--no-such-flag",
    "check missing.toml",
    "status plant.toml",
    "read --driver modbus --port missing.tty --address 1",
]


def flags(program: Program, command: str = "") -> Facts:
    """Each command, alone and with each of its flags, long and short."""
    page = program.text(f"{command} --help")
    pairs = re.findall(r"^ {2,6}(?:(-\w), )?(--[\w-]+)", page, re.MULTILINE)
    found = {command, *(f"{command} {flag}" for pair in pairs for flag in pair if flag)}
    listed = page.partition("\nCommands:\n")[2].partition("\n\n")[0]
    for name in set(re.findall(r"^  (\S+)", listed, re.MULTILINE)) - {"help"}:
        found |= flags(program, f"{command} {name}".strip())
    return found


def observe(program: Program) -> Facts:
    program.write_plant('variable = [{ name = "limit", initial = 1 }]')
    return flags(program) | {f"{call}: status {program.status(call)}" for call in FAILING_CALLS}


def compare(trial: Trial) -> None:
    trial.compare("commands, flags and statuses", observe)
