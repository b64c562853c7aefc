"""Builds the programs. A release is built once, and kept in target/compatibility."""

import shutil
import subprocess
from pathlib import Path

from .process import attempt, output
from .trial import Release
from .verdict import require

ROOT = Path(__file__).resolve().parents[2]
KEPT = ROOT / "target/compatibility"
FIXTURES = ["toy", "moody"]


def cargo_build(source: Path, target: Path) -> None:
    """With the examples, cargo picks the features that `cargo test` does, and so can share its work."""
    command = ["cargo", "build", "--locked", "--workspace", "--bin=scanloop", "--examples"]
    done = subprocess.run([*command, f"--target-dir={target}"], cwd=source, check=False)
    require(done.returncode == 0, f"{source} does not build")


def copy_dependencies(built: Path, copy: Path) -> None:
    """Leaves out our own crates, which cargo would take for built whatever the source holds."""
    if built.is_dir():
        ours = shutil.ignore_patterns("incremental", "*scanloop*", "e2e-*")
        shutil.copytree(built, copy, symlinks=True, ignore=ours)


def today() -> Path:
    cargo_build(ROOT, ROOT / "target")
    return ROOT / "target/debug/scanloop"


def build_release(commit: str, folder: Path) -> None:
    source, target = folder / "source", folder / "target"
    shutil.rmtree(folder, ignore_errors=True)
    source.mkdir(parents=True)
    output(["git", "archive", "--output", folder / "source.tar", commit], ROOT)
    output(["tar", "-xf", folder / "source.tar"], source)
    copy_dependencies(ROOT / "target/debug", target / "debug")
    cargo_build(source, target)

    (folder / "plugins").mkdir()
    for name in FIXTURES:
        shutil.copy(target / f"debug/examples/lib{name}.so", folder / "plugins")
    for library in target.glob("debug/bundled/*/debug/libscanloop_*.so"):
        shutil.copy(library, folder / "plugins")
    # Last, since it marks the folder as complete.
    (target / "debug/scanloop").rename(folder / "scanloop")
    shutil.rmtree(target)


def release(revision: str) -> Release:
    found = attempt(["git", "rev-parse", "--verify", f"{revision}^{{commit}}"], ROOT)
    require(found.returncode == 0, f"there is no commit {revision}. A shallow clone lacks old ones")
    commit = found.stdout.strip()
    folder = KEPT / commit
    if not (folder / "scanloop").exists():
        build_release(commit, folder)
    libraries = folder.glob("plugins/*.so")
    plugins = {it.stem.removeprefix("lib").removeprefix("scanloop_"): it for it in libraries}
    return Release(folder / "source", folder / "scanloop", plugins)
