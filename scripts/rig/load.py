"""umbel-load in a rig, and an Umbel that it reaches over memif."""

import json
import os
from pathlib import Path
from typing import Any

from .network import Link, Namespace, Rig
from .process import BUILD, CommandFailed, Word
from .umbel import LAST_CORE, Umbel

UMBEL_LOAD = BUILD / "app" / "umbel-load"
FIRST_CORE = min(os.sched_getaffinity(0))
ORIGIN_PORT = 8000
# 256 slots, whose buffers fit a core's own cache. The client chooses.
MEMIF_RING = "rsize=8"


def port_flags(driver: str, device: str | Path, address: str) -> list[Word]:
    return ["--driver", driver, "--device", device, "--address", f"{address}/24"]


def run_load(namespace: Namespace, *words: Word, may_lag: bool = False) -> Any:
    """Its JSON report. A wrong or missing response is an error, and so is falling behind --rate."""
    command: list[Word] = ["taskset", "-c", FIRST_CORE, UMBEL_LOAD, "--json", "--quiet"]
    try:
        return json.loads(namespace.run(*command, *words, timeout=600))
    except CommandFailed as failure:
        report = json.loads(failure.output) if may_lag and failure.output else {}
        if not report.get("unsent") or any(report["errors"].values()):
            raise
        return report


class MemifSite:
    """A reverse proxy on port 80, whose clients and origin are at the other end of a memif."""

    def __init__(self, rig: Rig, **changes: Any) -> None:
        self.rig, self.link = rig, Link("memif", rig.next_link().subnet)
        self.socket = rig.subdirectory("memif") / "socket"
        port = {"driver": "memif", "device": str(self.socket), "addresses": f"{self.link.cache}/24"}
        self.origin = f"{self.link.outside}:{ORIGIN_PORT}"
        self.umbel = Umbel(
            rig,
            self.link,
            ports=[port],
            listen=[{"port": 80, "mode": "reverse", "origin": self.origin}],
            workers={"cores": [LAST_CORE], "poll": "busy"},
        )
        self.umbel.configure(**changes)
        self.flags = [*port_flags("memif", self.socket, self.link.outside), "--options", MEMIF_RING]

    def url(self, path: str, scheme: str = "http") -> str:
        return f"{scheme}://{self.link.cache}{path}"

    def load(self, *words: Word) -> Any:
        return run_load(self.rig.outside, *self.flags, *words)
