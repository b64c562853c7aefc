"""A mosquitto on loopback, and all that is published to it."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .process import Background, Command, attempt, background, output, outside
from .verdict import wait_until

PROBE_TOPIC = "probe"


@dataclass(frozen=True)
class Message:
    topic: str
    is_retained: bool
    qos: int
    # Parsed, if it is JSON.
    payload: Any

    @classmethod
    def parse(cls, line: str) -> "Message":
        retained, qos, topic, text = line.split(" ", 3)
        payload = json.loads(text) if text.startswith(("{", "[")) else text
        return cls(topic, retained == "1", int(qos), payload)

    def field(self, name: str) -> Any:
        return self.payload.get(name) if isinstance(self.payload, dict) else None


def client(name: str, port: int, *arguments: str) -> Command:
    return [outside(name), "-h", "127.0.0.1", "-p", str(port), "-V", "5", "-q", "2", *arguments]


@dataclass(frozen=True)
class Broker:
    port: int
    folder: Path
    subscriber: Background

    def publish(self, topic: str, payload: str) -> None:
        output(client("mosquitto_pub", self.port, "-t", topic, "-m", payload), self.folder)

    def messages(self) -> list[Message]:
        return [Message.parse(line) for line in self.subscriber.lines()]

    def wait_for(self, what: str, matches: Callable[[Message], object], after: int = 0) -> None:
        """Looks at all messages but the first `after`."""
        wait_until(f"{what} over MQTT", lambda: any(map(matches, self.messages()[after:])))


@contextmanager
def listening(port: int, folder: Path) -> Iterator[Broker]:
    (folder / "mosquitto.conf").write_text(
        f"listener {port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n"
    )
    probe = client("mosquitto_pub", port, "-t", PROBE_TOPIC, "-n")
    subscribe = client("mosquitto_sub", port, "-t", "#", "--retain-as-published")
    with background([outside("mosquitto"), "-c", "mosquitto.conf"], folder) as server:

        def takes_probe() -> bool:
            server.require_running()
            return attempt(probe, folder).returncode == 0

        wait_until("the broker", takes_probe)
        with background([*subscribe, "-F", "%r %q %t %p"], folder) as subscriber:
            wait_until("the subscriber", lambda: takes_probe() and subscriber.lines())
            yield Broker(port, folder, subscriber)
