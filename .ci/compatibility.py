#!/usr/bin/env python3
"""Holds today's program to what a commit offered, built and stored."""

import argparse
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

sys.dont_write_bytecode = True

from compat import build, faults, suite
from compat.program import Program
from compat.trial import Comparison, Release, Trial
from compat.verdict import Failure

# The comparisons mostly wait for simulated meters.
SIDE_BY_SIDE = 6


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, epilog="SCANLOOP may name today's program, so that it is not built."
    )
    parser.add_argument("commit")
    parser.add_argument("--only", default="", metavar="TEXT", help="those with this in their name")
    parser.add_argument(
        "--self-test", action="store_true", help="also demand that each fails on a broken program"
    )
    return parser.parse_args()


def passes(name: str, compare: Comparison, release: Release, today: Path) -> bool:
    start = time.monotonic()
    with tempfile.TemporaryDirectory() as name_of_folder:
        folder = Path(name_of_folder)
        try:
            compare(Trial(release, Program(release.program, folder), Program(today, folder)))
        except Failure as failure:
            print(f"FAILED: {name}: {failure}", flush=True)
            return False
    print(f"ok: {name} ({time.monotonic() - start:.0f} s)", flush=True)
    return True


def main() -> None:
    arguments = parse_arguments()
    today = Path(os.environ.get("SCANLOOP") or build.today()).resolve()
    release = build.release(arguments.commit)
    checks = suite.comparisons(release)
    if arguments.self_test:
        checks |= faults.self_tests(checks)
    checks = {name: compare for name, compare in checks.items() if arguments.only in name}
    if not checks:
        raise Failure(f"no comparison has `{arguments.only}` in its name")
    with ThreadPoolExecutor(SIDE_BY_SIDE) as pool:
        results = list(pool.map(lambda name: passes(name, checks[name], release, today), checks))
    if not all(results):
        raise Failure(f"{results.count(False)} of {len(results)} checks have failed")


if __name__ == "__main__":
    try:
        main()
    except Failure as failure:
        sys.exit(f"error: {failure}")
