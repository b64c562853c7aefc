"""HTTP routes: statuses, media types, JSON fields, CSV columns and the stream of events."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from http.client import HTTPResponse
from typing import NamedTuple

from . import site, web
from .program import Program
from .shape import shape
from .trial import Trial
from .verdict import Facts, require, require_all


class Request(NamedTuple):
    method: str
    route: str
    query: str = ""
    body: object = None
    # For the route's `{parameter}`.
    name: str = ""
    token: str = web.TOKEN

    def target(self) -> str:
        parts = (self.name if it.startswith("{") else it for it in self.route.split("/"))
        return "/".join(parts) + self.query


HISTORY_TABLES = ["samples", "aggregates", "consumption"]
HISTORY_QUERIES = [
    "?match=flat*.energy_total&from=2020&to=2100",
    "?match=flat*.energy_total&every=1h&last=2",
    "?match=flat*.energy_total&format=csv",
    "?match=flat*.energy_total&format=csv&decimal_comma=true",
    "?match=flat*.energy_total&format=excel",
    "?match=nothing",
]
# In this order, so that the readings show a forced point and a shelved alarm.
REQUESTS = [
    Request("POST", "/api/token"),
    Request("POST", "/api/token", token="wrong"),
    Request("PUT", "/api/points/{point}", name="limit", body={"value": 10}),
    Request("PUT", "/api/points/{point}", name="heating", body={"value": "warm"}),
    Request("PUT", "/api/points/{point}/force", name="offset", body={"value": 2}),
    Request("POST", "/api/alarms/{alarm}/ack", name="high"),
    Request("POST", "/api/alarms/{alarm}/shelve", name="high", body={"for": "2h", "point": "l*"}),
    Request("GET", "/api/status"),
    Request("GET", "/api/plant"),
    Request("GET", "/api/devices/{device}", name="flat1"),
    Request("GET", "/api/devices/{device}", name="nothing"),
    Request("GET", "/api/buses/{bus}/frames", name="risers"),
    Request("GET", "/api/buses/{bus}/frames", name="nothing"),
    Request("GET", "/api/points"),
    Request("GET", "/api/points", "?match=flat1.*"),
    Request("GET", "/api/points", "?match=nothing"),
    Request("GET", "/api/points/{point}", name="flat1.voltage"),
    Request("GET", "/api/points/{point}", name="nothing"),
    Request("GET", "/api/alarms"),
    Request("GET", "/api/events"),
    Request("GET", "/api/events", "?match=nothing"),
    Request("GET", "/api/journal"),
    Request("GET", "/api/journal", "?before=2&limit=1"),
    *(
        Request("GET", f"/api/history/{table}", query)
        for table in HISTORY_TABLES
        for query in HISTORY_QUERIES
    ),
    Request("GET", "/api/openapi.json"),
    Request("GET", "/metrics"),
    Request("GET", "/healthz"),
    Request("DELETE", "/api/points/{point}/force", name="offset"),
    Request("POST", "/api/reload"),
]


def described_routes(client: web.Client) -> Facts:
    paths = client.json("/api/openapi.json")["paths"]
    return {f"{method.upper()} {route}" for route, methods in paths.items() for method in methods}


def first_events(stream: HTTPResponse) -> Facts:
    """A stream begins with the whole state, of which `status` is the last part."""
    facts: Facts = set()
    event = ""
    for line in stream:
        field, _, text = (part.strip() for part in line.decode().partition(":"))
        if field == "event":
            event = text
        elif field == "data":
            data = json.loads(text)
            facts |= shape(data, f"event {event} ")
            # By its content, so that the stream ends here even if the event has another name.
            if "cycles" in data:
                break
    return facts


def content(request: Request, response: HTTPResponse) -> Facts:
    media_type = response.headers.get_content_type()
    facts = {f"status {response.status}", media_type}
    if media_type == "text/event-stream":
        return facts | first_events(response)
    body = response.read().decode()
    if media_type == "text/csv":
        separator = ";" if ";" in body.partition("\n")[0] else ","
        columns = body.partition("\n")[0].strip().split(separator)
        return facts | {f"column {place} `{it}{separator}`" for place, it in enumerate(columns)}
    # The description may be worded and arranged anew. Its routes are compared by themselves.
    if media_type == "application/json" and request.route != "/api/openapi.json":
        return facts | shape(json.loads(body))
    return facts


def observe(client: web.Client, routes: Facts) -> Facts:
    facts = described_routes(client)
    for request in REQUESTS:
        if f"{request.method} {request.route}" in routes:
            method, target = request.method, request.target()
            with client.ask(method, target, request.body, request.token) as response:
                facts |= {f"{method} {target} {it}" for it in content(request, response)}
    return facts


@contextmanager
def serving_with_history(program: Program) -> Iterator[web.Client]:
    with site.running(program, ""):
        site.wait_for_consumption(program)
    with web.serving(program) as client:
        yield client


def compare(trial: Trial) -> None:
    with serving_with_history(trial.old.within("then")) as client:
        routes = described_routes(client)
        untried = routes - {f"{it.method} {it.route}" for it in REQUESTS}
        require(not untried, f"add a request to {__file__} for each of {sorted(untried)}")
        for table in HISTORY_TABLES:
            require(
                client.json(f"/api/history/{table}")["rows"], f"there are no {table} to compare"
            )
        then = observe(client, routes)
    with serving_with_history(trial.today.within("now")) as client:
        require_all("answers", then, observe(client, routes))
