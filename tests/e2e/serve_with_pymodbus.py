"""Serves registers over Modbus TCP on loopback, and prints the port as JSON.

Each argument is one unit, from 1 on, as JSON: `{"holding": {"ADDRESS": WORD}, "input": {…}}`.
"""

import asyncio
import json
import sys

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


def table(words: dict[str, int]) -> list[SimData]:
    """The library refuses the addresses that are not given, and wants no table to be empty."""
    registers = [SimData(int(at), values=word, datatype=DataType.REGISTERS) for at, word in words.items()]
    return registers or [SimData(0, datatype=DataType.INVALID)]


def device(unit: int, tables: dict[str, dict[str, int]]) -> SimDevice:
    bits = [SimData(0, values=False, datatype=DataType.BITS)]
    return SimDevice(unit, (bits, bits, table(tables.get("holding", {})), table(tables.get("input", {}))))


async def serve() -> None:
    devices = [device(unit, json.loads(text)) for unit, text in enumerate(sys.argv[1:], 1)]
    server = ModbusTcpServer(devices, address=("127.0.0.1", 0))
    await server.serve_forever(background=True)
    print(json.dumps({"port": server.transport.sockets[0].getsockname()[1]}), flush=True)
    await asyncio.Event().wait()


asyncio.run(serve())
