"""The Modbus server's registers and exceptions, as mbpoll sees them."""

import re

from . import site
from .process import attempt, outside
from .program import Program
from .shape import shape
from .trial import Trial
from .verdict import Facts, require

REGISTERS = """[
    { address = 0, point = "limit", type = "u16", scale = 0.1, writable = true },
    { address = 1, point = "offset", type = "i16" },
    { address = 2, point = "limit", type = "u32", scale = 0.00001 },
    { address = 4, point = "offset", type = "i32", scale = 0.01 },
    { address = 6, point = "offset", type = "f32", writable = true },
    { address = 8, point = "limit", type = "u64", scale = 0.0000000001 },
    { address = 12, point = "offset", type = "i64" },
    { address = 16, point = "offset", type = "f64" },
    { address = 20, point = "heating", type = "u16" },
    { address = 30, point = "offset", type = "u16" },
    { address = 40, point = "silent.voltage", type = "u16" },
    { address = 100, stride = 10, point = "flat*.online", type = "u16" },
]"""
READ_ALL = "-t 4:hex -r 0 -c 21"
# What each one tries, mbpoll's flags, and the values to write.
REQUESTS = [
    ("holding registers", READ_ALL, ""),
    ("input registers of another unit", "-a 7 -t 3:hex -r 0 -c 21", ""),
    ("a pattern's first point", "-r 100", ""),
    ("a pattern's second point", "-r 110", ""),
    ("coils", "-t 0 -r 0", ""),
    ("an unmapped address", "-r 50", ""),
    ("half a value", "-r 2", ""),
    ("a value that doesn't fit", "-r 30", ""),
    ("a point that is not good", "-r 40", ""),
    ("a write to a read-only register", "-r 1", "5"),
    ("a write of one register", "-r 0", "75"),
    ("a write of two registers", "-t 4:float -B -r 6", "2.5"),
    ("the written values", READ_ALL, ""),
]


def poll(program: Program, port: int, flags: str, values: str) -> list[str]:
    """A line for each register, or the outcome of a write, or the exception."""
    arguments = f"-0 -1 -o 10 -p {port} {flags} 127.0.0.1 {values}".split()
    done = attempt([outside("mbpoll"), *arguments], program.folder)
    printed = done.stdout + done.stderr
    lines = re.findall(r"(?m)^\[\d+\]:.*|^Written .*|^(?:Read|Write) .*failed.*", printed)
    require(lines, f"mbpoll {flags}:\n{printed}")
    return [" ".join(line.split()) for line in lines]


def observe(program: Program) -> Facts:
    with site.reserved_port() as port:
        table = f'[modbus_server]\nlisten = "127.0.0.1:{port}"\nregisters = {REGISTERS}'
        with site.running(program, table):
            facts = {
                f"{what}: {line}"
                for what, flags, values in REQUESTS
                for line in poll(program, port, flags, values)
            }
    listed = program.objects("check plant.toml --registers")
    facts |= {f"listed: {it.get('address')} {it.get('type')} {it.get('point')}" for it in listed}
    return facts | shape(listed, "listed")


def compare(trial: Trial) -> None:
    trial.compare("registers", observe)
