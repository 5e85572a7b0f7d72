"""Turns for the contenders that umbel-load reaches over memif."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Callable, Sequence

from rig.load import ORIGIN_PORT, MemifSite
from rig.network import Rig
from rig.process import RigError, Word
from rig.umbel import UMBELD

from .figures import PROGRAMS, Figures
from .turns import SERVER_CORE
from .work import PATH, Work

CEILING = PROGRAMS / "ceiling"


def figures_of(report: Any) -> Figures:
    return {
        "rps": report["requests_per_second"],
        "gbps": report["bytes_per_second"] * 8 / 1e9,
        "response_bytes": report["bytes"] / report["responses"],
        "generator_busy": report["busy_share"],
    }


def figures_with_cycles(report: Any, moved: dict[str, int]) -> Figures:
    return figures_of(report) | {"cycles_per_request": moved["busy_cycles"] / moved["requests"]}


class OverMemif:
    """One server, started once, and frozen between its turns. All its processes share one core."""

    def __init__(self, rig: Rig, work: Work) -> None:
        self.work = work
        self.site = MemifSite(rig, cache={"memory": f"{work.megabytes}M"})
        self.umbel = self.site.umbel

    def load(self, seconds: int, *words: Word, scheme: str = "http") -> Any:
        timing: list[Word] = ["--warm-up", "500ms", "-d", seconds]
        url = self.site.url(PATH, scheme)
        return self.site.load(*self.work.load_flags(), *timing, *words, url)


class Ceiling(OverMemif):
    def __init__(self, rig: Rig, work: Work) -> None:
        super().__init__(rig, work)
        self.daemon = self.umbel.launch(CEILING, SERVER_CORE)
        self.daemon.wait_until(self.site.socket.exists, "the ceiling listened")
        self.daemon.freeze(True)

    def turn(self, seconds: int) -> Figures:
        with self.daemon.thawed():
            return figures_of(self.load(seconds, "--content", "any"))

    def finish(self) -> float:
        """Its busy cycles for each request, over all turns."""
        self.daemon.stop()
        return float(self.daemon.output().split()[-1])


class FilledUmbel(OverMemif):
    filling_flags: Sequence[Word] = ()

    def __init__(
        self,
        rig: Rig,
        work: Work,
        program: Path = UMBELD,
        prepare: Callable[[OverMemif], None] = lambda memif: None,
        **changes: Any,
    ) -> None:
        super().__init__(rig, work)
        self.umbel.program = program
        self.umbel.configure(**changes)
        prepare(self)
        self.daemon = self.umbel.start(SERVER_CORE).daemon
        self.fill()
        self.daemon.freeze(True)

    def fill(self, *words: Word) -> Any:
        work = replace(self.work, connections=min(self.work.connections, 128), close=False)
        numbers: list[Word] = ["--objects", work.objects] if work.objects else []
        return self.site.load(
            *(*self.filling_flags, *words),
            *(*work.common_flags(), *numbers, "-n", work.filling_requests()),
            *("--origin", ORIGIN_PORT, "--size", work.size, self.site.url(PATH)),
        )

    def measure(
        self, seconds: int, *words: Word, scheme: str = "http"
    ) -> tuple[Any, dict[str, int]]:
        """umbel-load's report, and how far Umbel's counters moved."""
        source: list[Word] = (
            ["--content", "pattern"] if self.work.objects else ["--origin", ORIGIN_PORT]
        )
        with self.daemon.thawed():
            before = self.umbel.stats()
            report = self.load(seconds, *source, *words, scheme=scheme)
            moved = self.umbel.stats_since(before)
        if self.work.objects and moved["cache_hit"] != moved["requests"]:
            raise RigError("some requests to Umbel were not hits")
        turnover = min(moved["fill_completed"], moved["store_evictions"]) / moved["requests"]
        if not self.work.objects and turnover < 0.98:
            raise RigError(f"Umbel stored and evicted only {turnover:.0%} of the objects")
        return report, moved

    def turn(self, seconds: int) -> Figures:
        return figures_with_cycles(*self.measure(seconds))
