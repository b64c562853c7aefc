"""MQTT: topics, commands, Home Assistant's discovery, and what waits in mqtt.db."""

from . import broker, site
from .broker import Broker, Message
from .process import background
from .program import Program
from .shape import Object, shape
from .trial import Trial
from .verdict import Facts, require, wait_until

WRITABLE = 'writable = ["limit", "offset", "heating"]'
# Each form of a payload, and a point that is not writable.
COMMANDS = {"limit": "12.5", "offset": '{"value": 3}', "heating": "OFF", "flat1/voltage": "1"}
# Home Assistant keeps an entity and its statistics only while these stay as they are.
DISCOVERY_KEYS = ["unique_id", "state_topic", "unit_of_measurement", "device_class", "state_class"]


def table(port: int) -> str:
    return f'[mqtt]\nurl = "mqtt://127.0.0.1:{port}"\n'


def facts_of(message: Message) -> Facts:
    facts = {f"retain {message.is_retained}, QoS {message.qos}", *shape(message.payload)}
    exact = ["point", "unit", "alarm", "state", "priority", "ok", *DISCOVERY_KEYS]
    facts |= {f"{key} is {message.field(key)}" for key in exact if message.field(key) is not None}
    facts |= {f"device {it}" for it in (message.field("device") or {}).get("identifiers", [])}
    facts |= {f"available by {it.get('topic')}" for it in message.field("availability") or []}
    if isinstance(message.payload, str):
        facts.add(f"says {message.payload}")
    return {f"{message.topic} {fact}" for fact in facts}


def is_steady(messages: list[Message], points: dict[str, Object]) -> bool:
    """True once the good points and the list of open alarms have come, under whatever topics."""
    good = {it.field("point") for it in messages if it.field("quality") == "good"}
    lists = [it.payload for it in messages if isinstance(it.payload, list)]
    return all(name in good for name, it in points.items() if it["quality"] == "good") and any(
        site.RAISED_ALARMS <= {it.get("alarm") for it in alarms} for alarms in lists
    )


def command(mosquitto: Broker, program: Program, levels: str, payload: str) -> Facts:
    point = levels.replace("/", ".")
    mosquitto.publish(f"scanloop/set/{levels}", payload)
    mosquitto.wait_for(
        f"the result of setting {point}",
        lambda it: it.topic == f"scanloop/set_result/{levels}",
    )
    (after,) = program.objects(f"points plant.toml {point}")
    return set() if "." in point else {f"{payload} sets {point} to {after['value']}"}


def last_will(mosquitto: Broker, program: Program) -> Facts:
    before = len(mosquitto.messages())
    with background([program.path, "run", "plant.toml"], program.folder):
        mosquitto.wait_for("`online`", lambda it: it.payload == "online", before)
        before_kill = len(mosquitto.messages())
    mosquitto.wait_for("the last will", lambda it: it.payload == "offline", before_kill)
    statuses = (it for it in mosquitto.messages()[before:] if it.payload in ("online", "offline"))
    return {f"killed: {fact}" for it in statuses for fact in facts_of(it)}


def observe(program: Program) -> Facts:
    facts: Facts = set()
    with site.reserved_port() as port, broker.listening(port, program.folder) as mosquitto:
        with site.running(program, table(port) + WRITABLE) as points:
            wait_until(
                "points and alarms over MQTT", lambda: is_steady(mosquitto.messages(), points)
            )
            for levels, payload in COMMANDS.items():
                facts |= command(mosquitto, program, levels, payload)
            program.text("ack plant.toml high")
            mosquitto.wait_for("an alarm's change", lambda it: it.field("state") == "acked")
            # Only each topic's latest, since what comes before the first reading is a matter of timing.
            latest = {it.topic: it for it in mosquitto.messages()}
        mosquitto.wait_for("`offline`", lambda it: it.payload == "offline")
        return facts.union(*map(facts_of, latest.values()), last_will(mosquitto, program))


def compare_topics(trial: Trial) -> None:
    trial.compare("topics and payloads", observe)


def compare_queue(trial: Trial) -> None:
    """The release runs while the broker is away, and today's program once it is back."""
    old, today = trial.old, trial.today
    with site.reserved_port() as port:
        plant = table(port) + '[[variable]]\nname = "limit"\ninitial = 1\n'
        old.write_plant(plant + '[[variable]]\nname = "retired"\ninitial = 1\n')
        queued: list[str] = []
        with old.settled():
            for value in [11, 12, 13]:
                old.text(f"set plant.toml limit {value}")
                queued += map(change, old.objects("points plant.toml limit"))

        today.write_plant(plant)
        with broker.listening(port, today.folder) as mosquitto, today.settled():
            mosquitto.wait_for("`online`", lambda it: it.payload == "online")
            messages = mosquitto.messages()

    sent = (change(it.payload) for it in messages if it.topic == "scanloop/points/limit")
    # A message may come twice.
    delivered = [it for it in dict.fromkeys(sent) if it in queued]
    require(delivered == queued, f"of the queued messages {queued}, there came {delivered}")
    # The file also lists the retained topics, so that those of a removed point can be cleared.
    cleared = {it.topic for it in messages if it.is_retained and it.payload == ""}
    require("scanloop/points/retired" in cleared, "a removed point's topic was not cleared")


def change(point: Object) -> str:
    return f"{point.get('value')} at {point.get('time')}"
