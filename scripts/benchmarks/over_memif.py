"""Turns for the contenders that umbel-load reaches over memif."""

from dataclasses import replace
from typing import Any

from rig.load import ORIGIN_PORT, MemifSite
from rig.network import Rig
from rig.process import BUILD, RigError, Word

from .turns import SERVER_CORE, Figures
from .work import PATH, Work

CEILING = BUILD / "scripts" / "ceiling"


def figures_of(report: Any) -> Figures:
    return {
        "rps": report["requests_per_second"],
        "gbps": report["bytes_per_second"] * 8 / 1e9,
        "response_bytes": report["bytes"] / report["responses"],
        "generator_busy": report["busy_share"],
    }


class OverMemif:
    """A server polls, so each is started for its turn. The control plane shares its core."""

    def __init__(self, rig: Rig, work: Work) -> None:
        self.work = work
        self.site = MemifSite(rig, cache={"memory": f"{work.megabytes}M"})
        self.umbel = self.site.umbel

    def load(self, seconds: int, *words: Word) -> Any:
        timing: list[Word] = ["--warm-up", "500ms", "-d", seconds]
        return self.site.load(*self.work.load_flags(), *timing, *words, self.site.url(PATH))

    def start_filled(self) -> None:
        self.umbel.start(SERVER_CORE)
        in_turn = replace(self.work, connections=min(self.work.connections, 128), close=False)
        numbers: list[Word] = ["--objects", in_turn.objects] if in_turn.objects else []
        self.site.load(
            *(*in_turn.common_flags(), *numbers, "-n", in_turn.filling_requests()),
            *("--origin", ORIGIN_PORT, "--size", in_turn.size, self.site.url(PATH)),
        )

    def measure_filled(self, seconds: int, *words: Word) -> tuple[Any, dict[str, int]]:
        """umbel-load's report, and how far Umbel's counters moved."""
        before = self.umbel.stats()
        report = self.load(seconds, "--origin", ORIGIN_PORT, *words)
        moved = {name: count - before[name] for name, count in self.umbel.stats().items()}
        if self.work.objects and moved["cache_hit"] != moved["requests"]:
            raise RigError("some requests to Umbel were not hits")
        if not self.work.objects and not moved["store_evictions"]:
            raise RigError("Umbel's cache was not full")
        return report, moved

    def umbel_turn(self, seconds: int) -> Figures:
        self.start_filled()
        report, moved = self.measure_filled(seconds)
        self.umbel.daemon.stop()
        figures = figures_of(report)
        figures["cycles_per_request"] = moved["busy_cycles"] / moved["requests"]
        if not self.work.objects:
            figures["stored_share"] = moved["fill_completed"] / moved["requests"]
        return figures

    def ceiling_turn(self, seconds: int) -> Figures:
        daemon = self.umbel.launch(CEILING, SERVER_CORE)
        daemon.wait_until(self.site.socket.exists, "the ceiling listened")
        report = self.load(seconds, "--content", "any")
        daemon.stop()
        return figures_of(report)
