"""Running commands, and waiting on conditions."""

import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path
from typing import Callable, Iterator, Sequence, TypeVar

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("UMBEL_BUILD", ROOT / "build"))
os.environ["PATH"] += ":/usr/sbin:/sbin"
# Only hosts of our own are to be contacted, whatever the caller's environment says.
for _name in [name for name in os.environ if name.lower().endswith("_proxy")]:
    del os.environ[_name]

Word = str | int | Path
T = TypeVar("T")


class RigError(Exception):
    """The rig could not be set up, or something in it misbehaved."""


class CommandFailed(RigError):
    def __init__(self, message: str, output: str) -> None:
        super().__init__(message)
        self.output = output


def run(*words: Word, timeout: float = 120) -> str:
    """Returns the command's output, or raises with what it said."""
    command = [str(word) for word in words]
    done = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
    if done.returncode != 0:
        said = done.stderr.strip() or done.stdout.strip()
        raise CommandFailed(
            f"{' '.join(command)} exited with {done.returncode}: {said}", done.stdout
        )
    return done.stdout


def wait_until(
    condition: Callable[[], T | None], what: str, timeout: float = 30, period: float = 0.01
) -> T:
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise RigError(f"timed out waiting until {what}")
        time.sleep(period)
    return value


def process_figure(pid: int, file: str, pattern: str) -> int:
    """The first number that the pattern's group finds in that file of /proc/PID."""
    return int(re.findall(pattern, Path(f"/proc/{pid}/{file}").read_text(), re.S)[0])


def cpu_seconds(pid: int) -> float:
    """Of all its threads, in the kernel too."""
    threads = Path(f"/proc/{pid}/task").iterdir()
    return sum(int((each / "schedstat").read_text().split()[0]) for each in threads) / 1e9


def private_bytes(pid: int) -> int:
    return process_figure(pid, "status", r"RssAnon:\s+(\d+)") << 10


def shared_bytes(pid: int) -> int:
    """What the two planes share outside the arena, such as the disks' directories."""
    maps = Path(f"/proc/{pid}/smaps").read_text()
    return sum(map(int, re.findall(r"memfd:umbel-shared.*?\nRss:\s+(\d+)", maps, re.S))) << 10


def exit_on_sigterm() -> None:
    """Makes SIGTERM and SIGHUP unwind the stack, so that the rig is taken down."""
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)


class Daemon:
    """A background process in a group of its own, with its output in a file."""

    def __init__(self, words: Sequence[Word], log: Path) -> None:
        self.log = log
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                [str(word) for word in words],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def output(self) -> str:
        return self.log.read_text(errors="replace")

    def wait_until(
        self, condition: Callable[[], object], what: str, period: float = 0.01, timeout: float = 30
    ) -> None:
        """As wait_until(), but gives up at once if the process exits."""

        def holds() -> object:
            if self.process.poll() is not None:
                raise RigError(f"exited before {what}:\n{self.output()}")
            return condition()

        wait_until(holds, what, timeout, period)

    def members(self) -> list[int]:
        """Its own process id, and those of its children."""
        pid = self.process.pid
        return [pid, *map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split())]

    def freeze(self, frozen: bool) -> None:
        """Keeps its whole group off the CPU, or lets it run again."""
        if self.process.poll() is None:
            os.killpg(self.process.pid, signal.SIGSTOP if frozen else signal.SIGCONT)

    @contextmanager
    def thawed(self) -> Iterator["Daemon"]:
        self.freeze(False)
        yield self
        self.freeze(True)

    def kill(self) -> None:
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

    def stop(self) -> int:
        self.freeze(False)
        self.process.terminate()
        try:
            return self.process.wait(30)
        except subprocess.TimeoutExpired:
            os.killpg(self.process.pid, signal.SIGKILL)
            return self.process.wait()
