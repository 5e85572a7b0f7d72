"""The contenders of `mix`. Each has a disk, an access log and one core, and is frozen between its
turns. umbel-load is the client and the origin of all."""

import http.client
import os
import sys
import tempfile
from abc import ABC, abstractmethod
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, Callable

from rig import caches
from rig.debian import Release
from rig.load import ORIGIN_PORT, UMBEL_LOAD, MemifSite
from rig.network import Rig
from rig.process import Daemon, RigError, Word, cpu_seconds, process_figure, run, wait_until
from rig.servers import accepts

from .cpu import busy_seconds, polling_seconds, tsc_hertz
from .evening import DOWNLOADS, Evening, Item, write_list
from .figures import Figures
from .kernel_link import KernelLink
from .secure import Certified
from .turns import CLIENT_CORE, SERVER_CORE
from .work import Work

WORK = Work(connections=64, megabytes=512)
STREAMS = 4
STOCKINGS_MAX = 8


class Scene:
    """What all contenders share."""

    def __init__(self, rig: Rig, parent: Path | None, turn_count: int, seconds: int) -> None:
        self.rig, self.certified, self.evening = rig, Certified(rig), Evening()
        self.directory = Path(rig.enter_context(tempfile.TemporaryDirectory(dir=parent)))
        self.turns = [self.evening.requests(number, seconds) for number in range(turn_count)]
        distinct = set(self.evening.stock).union(*self.turns)
        # So that no disk is ever short of room.
        self.disk_megabytes = 3 * sum(item.length for item in distinct) >> 20

    def list_flags(self, items: list[Item]) -> list[Word]:
        write_list(self.rig.directory / "list", items)
        return ["--list", self.rig.directory / "list", "--origin", ORIGIN_PORT]


class Contender(ABC):
    daemon: Daemon

    def __init__(self, scene: Scene, name: str) -> None:
        self.scene, self.name, self.directory = scene, name, scene.directory / name
        self.directory.mkdir()
        self.log = self.directory / "access.log"
        self._turns, self._requests = iter(scene.turns), 0

    @abstractmethod
    def _load(self, *words: Word) -> Any:
        """umbel-load's report."""

    @abstractmethod
    def _finish_writing(self) -> None:
        """So that it pays in its own turn for storing what it has missed."""

    @abstractmethod
    def _meters(self) -> Figures:
        """Totals so far."""

    @abstractmethod
    def _own_figures(self, moved: Figures, sent: int, spent: float) -> Figures:
        """Of a turn in which the meters moved so far, for so many bytes and seconds of CPU."""

    def _play(self, items: list[Item]) -> Any:
        flags = [*WORK.common_flags(), *self.scene.certified.load_flags, "-m", STREAMS, "-T", 60]
        report = self._load(*flags, *self.scene.list_flags(items))
        self._requests += report["requests"]
        self._finish_writing()
        return report

    def warm_up(self) -> None:
        """A cache may store only some of a burst of misses, so this goes on until all are hits."""
        print(f"filling {self.name}", file=sys.stderr)
        stock = self.scene.evening.stock
        if all(self._play(stock)["origin_requests"] for _ in range(STOCKINGS_MAX)):
            raise RigError(f"{self.name} still misses after {STOCKINGS_MAX} fills")
        self._play(next(self._turns))
        self._await_log()
        self.daemon.freeze(True)

    def _await_log(self) -> None:
        self.daemon.wait_until(
            lambda: self.log.exists() and self.log.read_bytes().count(b"\n") >= self._requests,
            f"{self.name} had logged every request",
            period=0.1,
        )

    def _all_meters(self) -> Figures:
        read = sum(process_figure(pid, "io", r"read_bytes: (\d+)") for pid in self.daemon.members())
        return self._meters() | {"read": read}

    def _process_seconds(self) -> float:
        return sum(map(cpu_seconds, self.daemon.members()))

    def turn(self, seconds: int) -> Figures:
        items = next(self._turns)
        with self.daemon.thawed():
            before = self._all_meters()
            processes_began, began = self._process_seconds(), busy_seconds(SERVER_CORE)
            report = self._play(items)
            in_processes = self._process_seconds() - processes_began
            # The two clocks can differ by a few per cent either way.
            spent = max(busy_seconds(SERVER_CORE) - began, in_processes)
            self._await_log()
            moved = {name: now - before[name] for name, now in self._all_meters().items()}
        sent = sum(item.length for item in items)
        return {
            "gb_per_cpu_second": sent / spent / 1e9,
            "cycles_per_byte": spent * tsc_hertz() / sent,
            "process_cycles_per_byte": in_processes * tsc_hertz() / sent,
            "gbps": sent * 8 / report["seconds"] / 1e9,
            "missed_share": report["origin_bytes"] / sent,
            "device_share": moved["read"] / sent,
            "h2_share": report["h2_responses"] / len(items),
            "new_connection_share": report["connections"] / len(items),
            **self._own_figures(moved, sent, spent),
        }


class MixUmbel(Contender):
    def __init__(self, scene: Scene) -> None:
        super().__init__(scene, "umbel")
        self.site = MemifSite(scene.rig, cache={"memory": f"{WORK.megabytes}M"})
        self.umbel = self.site.umbel
        self.umbel.configure(
            **scene.certified.site(self.site.origin),
            disk=[{"path": str(self.directory / "store"), "size": f"{scene.disk_megabytes}M"}],
            log={"access": str(self.log)},
            timeouts={"stop": "1s"},  # for clients that left with their link
            workers={"poll": "adaptive"},  # or it would be charged for the client's start
        )
        self.daemon = self.umbel.start(SERVER_CORE).daemon

    def _load(self, *words: Word) -> Any:
        return self.site.load(*words, self.site.url("", "https"))

    def _finish_writing(self) -> None:
        wait_until(lambda: bool(self.umbel.ctl("disk")["saved"]), "all was written", period=0.1)

    def _meters(self) -> Figures:
        status, lines = self.umbel.ctl("status"), map(str.split, self.log.read_text().splitlines())
        return {
            "from_disk": sum(int(words[4]) for words in lines if words[3].startswith("TCP_HIT/")),
            "written": self.umbel.stats()["disk_written_bytes"],
            "polling": polling_seconds(self.umbel),
            **{name: cpu_seconds(status[name]["pid"]) for name in ("control", "handshakes")},
        }

    def _own_figures(self, moved: Figures, sent: int, spent: float) -> Figures:
        return {
            "disk_share": moved["from_disk"] / sent,
            "written_share": moved["written"] / sent,
            "control_cpu_share": moved["control"] / spent,
            "handshakes_cpu_share": moved["handshakes"] / spent,
            "polling_cpu_share": max(moved["polling"], 0) / spent,
        }


class MixPeer(Contender):
    def __init__(self, scene: Scene, name: str, link: KernelLink, port: int) -> None:
        super().__init__(scene, name)
        self.link, self.url = link, f"https://{link.server}:{port}"
        store = self.directory / "store"
        store.mkdir()
        post = caches.Post(
            *(scene.rig, (link.server, port), link.origin, SERVER_CORE, WORK.megabytes),
            identity=scene.certified.identity,
            disk=caches.Disk(store, scene.disk_megabytes),
            log=self.log,
            ranged=DOWNLOADS,
        )
        if name == "h2o":
            self._copy_stock(store)
        self.daemon = starter_of(name, store)(post)

    def _copy_stock(self, root: Path) -> None:
        """From the origin, for a server that has no cache."""
        rig, stock = self.scene.rig, self.scene.evening.stock
        words = [UMBEL_LOAD, *self.link.flags, *self.scene.list_flags(stock)]
        origin = rig.start(rig.outside, words, self.directory / "origin.log", CLIENT_CORE)
        origin.wait_until(lambda: accepts(rig.inside, self.link.origin), "the origin listened")
        with rig.inside.entered(), closing(http.client.HTTPConnection(*self.link.origin)) as client:
            for item in stock:
                part, path = item.part or range(item.size), root / item.path[1:]
                client.request("GET", item.path, headers={"Range": f"bytes={part[0]}-{part[-1]}"})
                path.parent.mkdir(parents=True, exist_ok=True)
                path.touch()
                with path.open("r+b") as file:
                    os.pwrite(file.fileno(), client.getresponse().read(), part[0])
        origin.stop()

    def _load(self, *words: Word) -> Any:
        return self.link.load(*words, self.url)

    def _finish_writing(self) -> None:
        run("sync", "--file-system", self.directory)

    def _meters(self) -> Figures:
        return dict(zip(("segments", "resent"), self.link.segment_counts()))

    def _own_figures(self, moved: Figures, sent: int, spent: float) -> Figures:
        return {"resent_share": moved["resent"] / moved["segments"]}


def starter_of(name: str, store: Path) -> Callable[[caches.Post], Daemon]:
    """Debian 13's OpenSSL has the faster AES-GCM, so all but one nginx are run with it."""
    if name == "nginx":
        return caches.nginx_cache
    trixie = Release("trixie")
    if name == "nginx13":
        return partial(caches.nginx_cache, program=trixie.command("nginx", "usr/sbin/nginx"))
    loader = trixie.loader("nginx")
    if name == "h2o":
        return partial(caches.h2o_files, root=store, program=[*loader, "/usr/bin/h2o"])
    return partial(caches.trafficserver_cache, program=[*loader, "/usr/bin/traffic_server"])
