"""The plant on which the interfaces and the store are compared.

It uses only what the first release has, since every release must be able to run it.
"""

import socket
from collections.abc import Iterator
from contextlib import contextmanager

from .program import Program
from .shape import Object
from .verdict import wait_until

METERS = """
[[bus]]
name = "risers"
driver = "mbus"
port = "mbus.tty"
device = [{ name = "flat1", model = "ald1", address = 1, period = "2s", label = "Attic" }]
[[bus]]
name = "plantroom"
driver = "modbus"
port = "modbus.tty"
device = [{ name = "flat2", model = "ald1", address = 1, period = "1s" }]
"""
PLANT = f"""
timezone = "Europe/Zurich"
variable = [
    {{ name = "limit", initial = 1.5, unit = "kW" }},
    {{ name = "offset", initial = -1234.5 }},
    {{ name = "heating", initial = true }},
    {{ name = "Küche-mode", initial = "eco" }},
]
alarm = [
    {{ name = "high", point = "limit", above = 0, message = "Too high" }},
    # Replaces the built-in alarm, which a busy machine would raise in one run and not in the other.
    {{ name = "scan_overruns", point = "limit", below = 0 }},
]
logic = [{{ name = "site", plugin = "sum", inputs = {{ values = "flat*.active_power" }} }}]
store = {{ flush = "1s" }}
{METERS}
[[bus]]
name = "unplugged"
driver = "modbus"
port = "missing.tty"
device = [{{ name = "silent", model = "ald1", address = 1 }}]
"""
RAISED_ALARMS = {"high", "bus_down"}


@contextmanager
def reserved_port() -> Iterator[int]:
    """A loopback port that a server can listen on, and that the kernel meanwhile gives nobody else."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def wait_for_consumption(program: Program) -> None:
    """Until each meter has been read again, so that the store has a row to bill after the stop."""

    def times() -> set[str]:
        return {it["time"] for it in program.objects("points plant.toml flat*.energy_total")}

    first = times()
    wait_until("each meter's next reading", lambda: not first & times())


@contextmanager
def running(program: Program, interface: str) -> Iterator[dict[str, Object]]:
    """Runs the plant with an interface's table, and gives its points once it is in a steady state."""

    def raised() -> set[str]:
        return {it["alarm"] for it in program.objects("alarms plant.toml")}

    program.write_plant(PLANT + interface)
    with program.meters(), program.settled(silent="silent") as points:
        wait_until("the plant's alarms", lambda: RAISED_ALARMS <= raised())
        yield points
