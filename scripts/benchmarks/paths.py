"""small-hits, where each hit is a 304, a range, a HEAD, a variant, from a chunked origin, changed
by a rule, or logged. Each takes turns with the plain hit, and is given as a share of its rate."""

import argparse
import os
from dataclasses import dataclass, field
from typing import Any, Sequence

from rig.network import Rig
from rig.process import RigError, Word, wait_until
from rig.umbel import Config

from .harness.figures import Figures
from .harness.over_memif import FilledUmbel, OverMemif, figures_with_cycles
from .harness.parts import add_parts_argument
from .harness.turns import add_turn_arguments, take_turns
from .harness.work import HOST, SMALL_HITS

SUMMARY = "1 KiB hits that are a 304, a range, a HEAD, a variant, chunked, edited or logged"
CHART = "1 KiB hits a second", "_rps"
ETAG = '"54a48e00-pattern"'  # that of umbel-load's origin
VARY, ADDED = "Vary: Accept-Encoding", "Access-Control-Allow-Origin: *"
CHECKED_REQUESTS = 2000


@dataclass(frozen=True)
class Case:
    flags: Sequence[Word] = ("--status", 200)  # for umbel-load's requests and its checks
    proof: str = ""  # a field that shows a response to have taken this path
    filling_flags: Sequence[Word] = ()
    site: Config = field(default_factory=dict)


CASES = {
    "not_modified": Case(["-H", f"If-None-Match: {ETAG}", "--status", 304]),
    "range": Case(
        ["-H", "Range: bytes=100-899", "--status", 206], "Content-Range: bytes 100-899/1024"
    ),
    "head": Case(["--head", "--status", 200], "Content-Length: 1024"),
    "variant": Case(proof=VARY, filling_flags=["--origin-header", VARY]),
    "chunked": Case(filling_flags=["--chunked", "--expect", "Transfer-Encoding: chunked"]),
    "rule": Case(
        proof=ADDED,
        site={"rules": [{"path": "*.webp", "response": {"set": [ADDED], "remove": ["Server"]}}]},
    ),
    "logged": Case(),
}


class CaseUmbel(FilledUmbel):
    """Every case has one site, so that they differ only in their path."""

    def __init__(self, rig: Rig, case: Case, **changes: Any) -> None:
        def prepare(memif: OverMemif) -> None:
            site = {"name": "bench", "hosts": [HOST], "origins": [f"http://{memif.site.origin}"]}
            memif.umbel.configure(listen=[{"port": 80, "mode": "sites"}], sites=[site | case.site])

        self.case, self.filling_flags = case, case.filling_flags
        super().__init__(rig, SMALL_HITS, prepare=prepare, **changes)
        # Apart from the turns, where the search for it would slow the generator.
        if case.proof:
            self.measure(1, *case.flags, "--expect", case.proof, "-n", CHECKED_REQUESTS)

    def turn(self, seconds: int) -> Figures:
        return figures_with_cycles(*self.measure(seconds, *self.case.flags))


class VariantUmbel(CaseUmbel):
    """Each URL has a second variant, which is the newer."""

    def __init__(self, rig: Rig, case: Case) -> None:
        super().__init__(rig, case)
        with self.daemon.thawed():
            if self.fill("-H", "Accept-Encoding: br")["origin_requests"] != self.work.objects:
                raise RigError("Umbel did not tell the variants apart")


class LoggingUmbel(CaseUmbel):
    """A hit whose line was dropped does not count."""

    def __init__(self, rig: Rig, case: Case) -> None:
        self.log = rig.subdirectory("log") / "access.log"
        super().__init__(rig, case, log={"access": str(self.log)})

    def _settled_stats(self) -> dict[str, int]:
        def if_settled() -> dict[str, int] | None:
            stats = self.umbel.stats()
            return stats if stats["log_lines"] + stats["log_dropped"] >= stats["requests"] else None

        with self.daemon.thawed():
            return wait_until(if_settled, "each request's line was written or dropped")

    def turn(self, seconds: int) -> Figures:
        before = self._settled_stats()
        os.truncate(self.log, 0)
        figures, after = super().turn(seconds), self._settled_stats()
        lines, requests = (after[name] - before[name] for name in ("log_lines", "requests"))
        if self.log.stat().st_size == 0:
            raise RigError("Umbel wrote no log")
        os.truncate(self.log, 0)  # or Linux would write it out in another's turn
        share = lines / requests
        figures["rps"] *= share
        figures["cycles_per_request"] /= share
        return figures | {"written_share": share}


UMBELS: dict[str, type[CaseUmbel]] = {"variant": VariantUmbel, "logged": LoggingUmbel}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_turn_arguments(parser, seconds=1, rounds=7)
    add_parts_argument(parser, CASES)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    cases = {"plain": Case()} | {name: CASES[name] for name in arguments.parts}
    turns = {name: UMBELS.get(name, CaseUmbel)(rig, case).turn for name, case in cases.items()}
    figures = take_turns(turns, arguments)
    for name in arguments.parts:
        figures[f"{name}_of_plain"] = figures[f"{name}_rps"] / figures["plain_rps"]
        figures[f"{name}_of_plain_by_cycles"] = (
            figures["plain_cycles_per_request"] / figures[f"{name}_cycles_per_request"]
        )
    for ratio in ("of_plain", "of_plain_by_cycles"):
        figures[f"worst_{ratio}"] = min(figures[f"{name}_{ratio}"] for name in arguments.parts)
    return figures
