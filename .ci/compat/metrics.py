"""Prometheus metrics: names, types and labels."""

import re

from . import web
from .program import Program
from .trial import Trial
from .verdict import Facts


def observe(program: Program) -> Facts:
    with web.serving(program) as client:
        page = client.text("/metrics")
    facts = set(re.findall(r"(?m)^# TYPE (.*)", page))
    for name, text in re.findall(r"(?m)^(\w+)(\{.*\})? ", page):
        labels = re.findall(r'(\w+)="((?:[^"\\]|\\.)*)"', text)
        facts.add(name)
        # Each by itself, so that a series may gain a label.
        facts |= {f"{name} {key}={'' if key == 'version' else value}" for key, value in labels}
    return facts


def compare(trial: Trial) -> None:
    trial.compare("metrics", observe)
