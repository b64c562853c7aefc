"""Running a command, to its end or in the background."""

import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from .verdict import PATIENCE_SECONDS, Failure, require

Command = Sequence[str | Path]


def outside(name: str) -> str:
    """The path of another project's program."""
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin")
    if path is None:
        raise Failure(f"{name} is not installed. Run `.ci/run tools`")
    return path


def shown(command: Command) -> str:
    return shlex.join(map(str, command))


def attempt(
    command: Command, folder: Path, seconds: float | None = PATIENCE_SECONDS
) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(
            command, cwd=folder, capture_output=True, text=True, timeout=seconds, check=False
        )
    except subprocess.TimeoutExpired:
        raise Failure(f"{shown(command)} has not ended within {seconds} s") from None


def output(command: Command, folder: Path, seconds: float | None = PATIENCE_SECONDS) -> str:
    """What a command prints, which must succeed."""
    done = attempt(command, folder, seconds)
    require(done.returncode == 0, f"{shown(command)}:\n{done.stdout}{done.stderr}")
    return done.stdout


@dataclass
class Background:
    command: Command
    process: subprocess.Popen[bytes]
    printed: Path
    log: Path

    def complaint(self, what: str) -> str:
        return f"{shown(self.command)} {what}:\n{self.log.read_text()}"

    def require_running(self) -> None:
        require(self.process.poll() is None, self.complaint("has ended"))

    def lines(self) -> list[str]:
        """The whole lines that it has printed so far."""
        self.require_running()
        return [line.decode() for line in self.printed.read_bytes().split(b"\n")[:-1]]

    def stop(self) -> None:
        """Asks it to end, which it must do cleanly."""
        self.process.terminate()
        try:
            status = self.process.wait(PATIENCE_SECONDS)
        except subprocess.TimeoutExpired:
            raise Failure(self.complaint("does not stop")) from None
        require(status == 0, self.complaint("did not stop cleanly"))


@contextmanager
def background(command: Command, folder: Path) -> Iterator[Background]:
    """It is killed at the end, unless it was stopped."""
    with (
        tempfile.NamedTemporaryFile() as printed,
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen(command, cwd=folder, stdout=printed, stderr=log) as process,
    ):
        try:
            yield Background(command, process, Path(printed.name), Path(log.name))
        finally:
            process.kill()
