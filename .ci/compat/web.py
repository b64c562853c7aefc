"""A client of the site's HTTP port."""

import json
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException, HTTPResponse
from typing import Any

from . import site
from .program import Program
from .verdict import PATIENCE_SECONDS, Failure

TOKEN = "a-token-for-comparing-two-programs"


@dataclass(frozen=True)
class Client:
    port: int

    @contextmanager
    def ask(
        self, method: str, target: str, body: object = None, token: str = TOKEN
    ) -> Iterator[HTTPResponse]:
        text = None if body is None else json.dumps(body)
        try:
            with closing(HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_SECONDS)) as link:
                link.request(method, target, text, {"Authorization": f"Bearer {token}"})
                yield link.getresponse()
        except (OSError, HTTPException, json.JSONDecodeError) as error:
            raise Failure(f"{method} {target}: {error!r}") from None

    def text(self, target: str) -> str:
        with self.ask("GET", target) as response:
            if response.status != 200:
                raise Failure(f"GET {target} gives {response.status}")
            return response.read().decode()

    def json(self, target: str) -> Any:
        return json.loads(self.text(target))


@contextmanager
def serving(program: Program) -> Iterator[Client]:
    (program.folder / "token").write_text(TOKEN)
    with site.reserved_port() as port:
        table = f"""
            [web]
            listen = "127.0.0.1:{port}"
            token_file = "token"
            title = "Site"
            power = "site.total"
            energy = "flat*.energy_total"
        """
        with site.running(program, table):
            yield Client(port)
