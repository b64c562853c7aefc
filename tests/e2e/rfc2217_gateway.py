"""An RFC 2217 gateway made of pyserial's PortManager, with a TCP port in place of its serial line.

It prints its own port, and then the line's settings at each request, as JSON lines.
"""

import json
import select
import socket
import sys
from types import SimpleNamespace

import serial
import serial.rfc2217


def serve(client: socket.socket, device: socket.socket) -> None:
    """Pass bytes on until the client leaves."""
    line = serial.serial_for_url("loop://", baudrate=50, bytesize=5, parity="M")
    manager = serial.rfc2217.PortManager(line, SimpleNamespace(write=client.sendall))
    while True:
        readable, _, _ = select.select([client, device], [], [])
        if device in readable:
            client.sendall(b"".join(manager.escape(device.recv(1024))))
        if client in readable:
            received = client.recv(1024)
            if not received:
                return
            if request := b"".join(manager.filter(received)):
                settings = f"{line.baudrate} {line.bytesize}{line.parity}{line.stopbits}"
                print(json.dumps({"settings": settings}), flush=True)
                device.sendall(request)


def main() -> None:
    """Serve one client after another, for the device at the port that the argument names."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        print(json.dumps({"port": server.getsockname()[1]}), flush=True)
        while True:
            client, _ = server.accept()
            with client, socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as device:
                serve(client, device)


if __name__ == "__main__":
    main()
