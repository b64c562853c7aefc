"""The release's plugin source, with its tests, checked against the SDK that today's program hands out."""

import json
import re
import shutil
import threading
from pathlib import Path

from .build import KEPT, ROOT, copy_dependencies
from .process import output
from .trial import Trial

MEMBERS = ["drivers", "logic", "tests/fixtures", "tests/support"]
TEMPLATES = ["driver", "logic"]
WORKSPACE, TARGET = KEPT / "plugin-source", KEPT / "plugin-target"
# The self-test uses the same two folders.
FOLDERS_LOCK = threading.Lock()


def copy_afresh(source: Path, copy: Path) -> None:
    """With new times, or cargo would keep its last verdict."""
    shutil.copytree(source, copy, copy_function=shutil.copy)


def add_template(trial: Trial, kind: str) -> None:
    """A crate from the release's `scanloop new`, as a member that uses the workspace's SDK."""
    name = f"new_{kind}"
    trial.old.text(f"new {kind} {name}")
    made, member = trial.old.folder / name, WORKSPACE / name
    copy_afresh(made / "src", member / "src")
    manifest = (made / "Cargo.toml").read_text().partition("\n[workspace]")[0]
    (member / "Cargo.toml").write_text(manifest.replace('path = "scanloop-sdk"', 'path = "../sdk"'))


def assemble_workspace(trial: Trial) -> None:
    source = trial.release.source
    shutil.rmtree(WORKSPACE, ignore_errors=True)
    for member in MEMBERS:
        copy_afresh(source / member, WORKSPACE / member)
    for kind in TEMPLATES:
        add_template(trial, kind)
    trial.today.text("new logic today")
    copy_afresh(trial.today.folder / "today/scanloop-sdk", WORKSPACE / "sdk")
    shutil.copy(trial.today.folder / "today/Cargo.lock", WORKSPACE)

    crates = [str(it.parent.relative_to(WORKSPACE)) for it in WORKSPACE.rglob("Cargo.toml")]
    manifest = (source / "Cargo.toml").read_text()
    manifest = re.sub(r"(?ms)^members = \[.*?\]", f"members = {json.dumps(crates)}", manifest)
    (WORKSPACE / "Cargo.toml").write_text(manifest)


def compare(trial: Trial) -> None:
    with FOLDERS_LOCK:
        assemble_workspace(trial)
        if not TARGET.exists():
            # The bundled plugins' macros and build scripts serve here, given the same `--target`.
            copy_dependencies(ROOT / "target/debug/bundled", TARGET)
        check = ["cargo", "check", "--quiet", "--workspace", "--all-targets", "--keep-going"]
        flags = ["--message-format=short", "--target=host-tuple", f"--target-dir={TARGET}"]
        output([*check, *flags], WORKSPACE, seconds=None)
