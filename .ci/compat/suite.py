"""The list of comparisons."""

from functools import partial

from . import command_line, metrics, mqtt, plants, registers, routes, sdk, store
from .trial import Comparison, Release
from .verdict import require

SHIPPED_PLANTS = [
    "host/src/cli/demo.toml",
    "packaging/plant.toml",
    "examples/*.toml",
    "tests/fixtures/every_model.toml",
]


def comparisons(release: Release) -> dict[str, Comparison]:
    """By name, the slowest first."""
    found: dict[str, Comparison] = {"plugin source": sdk.compare}
    for pattern in SHIPPED_PLANTS:
        files = sorted(release.source.glob(pattern))
        require(files, f"the release has no {pattern}")
        for file in files:
            name = f"plant {file.relative_to(release.source)}"
            found[name] = partial(plants.compare_shipped, file.read_text())
    return found | {
        "routes": routes.compare,
        "topics": mqtt.compare_topics,
        "store": store.compare_store,
        "metrics": metrics.compare,
        "registers": registers.compare,
        "mqtt.db": mqtt.compare_queue,
        "capture": store.compare_capture,
        "a stranger's plugins": plants.compare_strangers,
        "list of plugins": plants.compare_plugin_list,
        "command line": command_line.compare,
    }
