"""A plain poller for the throughput benchmark: DEVICES POINTS PORT...

It reads each device in one request, ten times a second if it can, and keeps each point's latest value.
"""

import sys
import time

from pymodbus.client import ModbusTcpClient


def poll(devices: int, points: int, ports: list[int]) -> None:
    clients = [ModbusTcpClient("127.0.0.1", port=port) for port in ports]
    latest: dict[tuple[int, int, int], tuple[float, float]] = {}
    while True:
        start = time.monotonic()
        for bus, client in enumerate(clients):
            for device in range(1, devices + 1):
                reply = client.read_holding_registers(0, count=points, device_id=device)
                now = time.time()
                for point, register in enumerate(reply.registers):
                    latest[bus, device, point] = (register * 0.1, now)
        time.sleep(max(0.0, start + 0.1 - time.monotonic()))


poll(int(sys.argv[1]), int(sys.argv[2]), [int(port) for port in sys.argv[3:]])
