"""How a comparison fails."""

import time
from collections.abc import Callable

PATIENCE_SECONDS = 120
MOST_FACTS_SHOWN = 20

Facts = set[str]


class Failure(Exception):
    """A promise is broken, or the check could not be made."""


def require(holds: object, complaint: str) -> None:
    if not holds:
        raise Failure(complaint)


def require_all(what: str, then: Facts, now: Facts) -> None:
    require(then, f"the old program gave no {what}")
    lost = sorted(then - now)
    shown = "".join(f"\n  {fact}" for fact in lost[:MOST_FACTS_SHOWN])
    require(not lost, f"of the {what}, {len(lost)} are gone or changed:{shown}")


def wait_until(what: str, holds: Callable[[], object]) -> None:
    end = time.monotonic() + PATIENCE_SECONDS
    while not holds():
        require(time.monotonic() < end, f"gave up waiting for {what}")
        time.sleep(0.2)
