"""A disk of 8 GiB behind 256 MiB of memory. First, hits on 4,096 objects of 1 MiB, counting only
those that the disk gave, against fio's direct reads of the same file with nothing else running.
fio reads into its usual buffers, and also into hugepages as Umbel does, which can be much faster.

Then 1,000,000 objects of 1 KiB: the time from starting umbeld until it is ready, and the memory
that it then has beyond what it has with an empty disk. The write amplification is the worse of the
two fillings: the bytes that the kernel counts as written, over those of the heads and bodies. Then
small-hits in three ways: plain, with no disk and no writes; fed, while `umbelctl prefetch` brings
in 32 MiB a second of new objects; and busy, which is fed with the disk, that writes them while
`umbelctl disk check` reads it over and over. Last, a disk of 2.5 GiB with 2,188 objects of 1 MiB,
of which the oldest 2 GiB are read twice: the bytes that are written meanwhile, over those read."""

import argparse
import json
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any, Iterator

from rig.load import ORIGIN_PORT, MemifSite
from rig.network import Rig
from rig.process import RigError, Word, private_bytes, process_figure, run, shared_bytes, wait_until
from rig.umbel import UMBELCTL

from .harness.figures import Figures
from .harness.over_memif import Ceiling, FilledUmbel, figures_of
from .harness.turns import SERVER_CORE, add_turn_arguments, take_turns
from .harness.work import MIB, PATH, SMALL_HITS, Work

SUMMARY = "the disk tier: hits against the device, its index, start-up and wear"
LARGE = Work(size=MIB, objects=4096, zipf=0, connections=32, megabytes=256)
SMALL = Work(objects=1_000_000, connections=128, megabytes=256)
REREAD = Work(size=MIB, objects=2048, connections=4, megabytes=256)
UNREAD_OBJECTS, REREAD_DISK = 140, "2560M"
FILLINGS_MAX = 20
MALLOC_ON_HUGEPAGES = "GLIBC_TUNABLES=glibc.malloc.hugetlb=1"  # transparent ones
FEED_HOST, FEED_RATE = "bulk.example.com", 32 * MIB


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_turn_arguments(parser)
    parser.add_argument("--directory", type=Path, help="for the disk's file (default: temporary)")


class Stocked:
    """An Umbel whose disk has all of the work's objects."""

    def __init__(self, rig: Rig, work: Work, path: Path, size: str = "8G") -> None:
        self.work, self.disks = work, [{"path": str(path), "size": size}]
        self.site = MemifSite(rig, cache={"memory": f"{work.megabytes}M"}, disk=self.disks)
        self.umbel = self.site.umbel.start(SERVER_CORE)
        self.empty_bytes = self.resident_bytes()
        flags: list[Word] = [*work.common_flags(), "--objects", work.objects, "-n", work.objects]
        flags += ["--origin", ORIGIN_PORT, "--size", work.size]
        # What comes faster than the disk takes it is not written.
        for _ in range(FILLINGS_MAX):
            self.site.load(*flags, self.site.url(PATH))
            self.await_writes()
            if self.umbel.stats()["disk_objects"] == work.objects:
                break
        else:
            raise RigError("the disk did not take all of the objects")
        written = process_figure(self.control_pid(), "io", r"\nwrite_bytes: (\d+)")
        self.amplification = written / self.umbel.stats()["disk_saved_bytes"]

    def await_writes(self) -> None:
        wait_until(lambda: bool(self.umbel.ctl("disk")["saved"]), "all was written", period=0.2)

    def control_pid(self) -> int:
        return int(self.umbel.ctl("status")["control"]["pid"])

    def resident_bytes(self) -> int:
        """All of the control plane's own, and the directories that it shares with the workers."""
        pid = self.control_pid()
        return private_bytes(pid) + shared_bytes(pid)

    def turn(self, seconds: int) -> Figures:
        flags: list[Word] = [*self.work.load_flags(), "--warm-up", "500ms", "-d", seconds]
        with self.umbel.daemon.thawed():
            before = self.umbel.stats()
            report = self.site.load(*flags, "--content", "pattern", self.site.url(PATH))
            moved = self.umbel.stats_since(before)
        if moved["cache_miss"] > 0:
            raise RigError("some requests to Umbel were not hits")
        share = moved["disk_hit"] / moved["requests"]
        return {"gbps": figures_of(report)["gbps"] * share, "disk_share": share}


def fio_turn(path: Path, seconds: int, *environment: str) -> Figures:
    report = run(
        *("env", *environment),
        *("taskset", "-c", SERVER_CORE, "fio", "--name=reads", f"--filename={path}", "--readonly"),
        *("--rw=randread", "--bs=1M", "--direct=1", "--ioengine=io_uring", "--offset=128M"),
        *(f"--iodepth={LARGE.connections}", "--size=3900M", "--time_based", f"--runtime={seconds}"),
        *("--ramp_time=500ms", "--output-format=json"),
    )
    return {"gbps": json.loads(report)["jobs"][0]["read"]["bw_bytes"] * 8 / 1e9}


def large_hits(stocked: Stocked, path: Path, arguments: argparse.Namespace) -> Figures:
    stocked.umbel.daemon.freeze(True)
    turns = {
        "umbel": stocked.turn,
        "fio": lambda seconds: fio_turn(path, seconds),
        "huge_fio": lambda seconds: fio_turn(path, seconds, MALLOC_ON_HUGEPAGES),
    }
    figures = take_turns(turns, arguments)
    stocked.umbel.daemon.stop()
    return figures | {
        "of_device": figures["umbel_gbps"] / figures["fio_gbps"],
        "of_device_on_hugepages": figures["umbel_gbps"] / figures["huge_fio_gbps"],
    }


def rereads(rig: Rig, path: Path) -> Figures:
    stored = replace(REREAD, objects=REREAD.objects + UNREAD_OBJECTS)
    stocked = Stocked(rig, stored, path, REREAD_DISK)
    flags: list[Word] = [*REREAD.common_flags(), "--size", REREAD.size, "--objects", REREAD.objects]
    flags += ["-n", 2 * REREAD.objects, "--origin", ORIGIN_PORT]
    before = stocked.umbel.stats()
    stocked.site.load(*flags, stocked.site.url(PATH))
    stocked.await_writes()
    moved = stocked.umbel.stats_since(before)
    stocked.umbel.daemon.stop()
    return {"rewritten_share": moved["disk_written_bytes"] / moved["disk_read_bytes"]}


def restart(stocked: Stocked) -> Figures:
    stocked.umbel.daemon.stop()
    began = time.monotonic()
    stocked.umbel.start(SERVER_CORE)
    seconds, count = time.monotonic() - began, stocked.umbel.stats()["disk_objects"]
    if count != stocked.work.objects:
        raise RigError(f"only {count} objects were there after the restart")
    index_bytes = (stocked.resident_bytes() - stocked.empty_bytes) / count
    stocked.umbel.daemon.stop()
    return {"ready_seconds": seconds, "index_bytes": index_bytes}


@contextmanager
def checking(memif: FilledUmbel) -> Iterator[None]:
    ended = Event()

    def check() -> None:
        while not ended.is_set():
            memif.umbel.ctl("disk", "check")

    with ThreadPoolExecutor(1) as pool:
        checks = pool.submit(check)
        try:
            yield
        finally:
            ended.set()
            with memif.daemon.thawed():
                checks.result()


class Fed(FilledUmbel):
    """New objects have a partition of their own, so that they evict none of the small ones."""

    def __init__(self, rig: Rig, **changes: Any) -> None:
        partitions = [{"name": "bulk", "quota": "128M"}]
        rules = [{"hosts": [FEED_HOST], "partition": "bulk"}]
        super().__init__(rig, SMALL_HITS, partitions=partitions, rules=rules, **changes)

    def feed(self, seconds: int) -> None:
        """The origin is the generator, so it begins once that has, and is cut off by its end."""
        before, urls = self.umbel.stats()["requests"], self.umbel.directory / "urls"
        name = f"http://{FEED_HOST}/{time.monotonic_ns()}"
        count = FEED_RATE // MIB * (seconds + 1)
        urls.write_text("".join(f"{name}/{n}?size={MIB}\n" for n in range(count)))
        wait_until(lambda: self.umbel.stats()["requests"] > before, "the load began", period=0.05)
        words: list[Word] = [UMBELCTL, "-s", self.umbel.socket, "prefetch", "--rate", FEED_RATE]
        with suppress(subprocess.TimeoutExpired):
            run(*words, urls, timeout=seconds + 0.25)

    def fed_turn(self, seconds: int) -> Figures:
        self.daemon.freeze(False)
        with ThreadPoolExecutor(1) as pool:
            feeding, began = pool.submit(self.feed, seconds), time.monotonic()
            report, moved = self.measure(seconds, "--origin", ORIGIN_PORT)
            feeding.result()
        elapsed = time.monotonic() - began
        return {
            "rps": figures_of(report)["rps"],
            "read_bytes_per_second": moved["disk_read_bytes"] / elapsed,
            "written_bytes_per_second": moved["disk_written_bytes"] / elapsed,
        }

    def busy_turn(self, seconds: int) -> Figures:
        with checking(self):
            return self.fed_turn(seconds)


def small_hits(rig: Rig, disks: Any, arguments: argparse.Namespace) -> Figures:
    bare, stocked, ceiling = Fed(rig), Fed(rig, disk=disks), Ceiling(rig, SMALL_HITS)
    turns = {"plain": bare.turn, "fed": bare.fed_turn, "busy": stocked.busy_turn}
    figures = take_turns(turns | {"ceiling": ceiling.turn}, arguments)
    shown = {name: figures[name] for name in figures if name.endswith("_rps") or "busy_" in name}
    return shown | {
        "small_hits_kept": figures["busy_rps"] / figures["fed_rps"],
        "small_hits_kept_of_plain": figures["busy_rps"] / figures["plain_rps"],
        "busy_of_ceiling": figures["busy_rps"] / figures["ceiling_rps"],
    }


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    directory = Path(rig.enter_context(tempfile.TemporaryDirectory(dir=arguments.directory)))
    small = Stocked(rig, SMALL, directory / "small")
    figures = restart(small)
    (directory / "small").unlink()
    large = Stocked(rig, LARGE, directory / "large")
    figures |= large_hits(large, directory / "large", arguments)
    figures["write_amplification"] = max(small.amplification, large.amplification)
    figures |= small_hits(rig, large.disks, arguments)
    return figures | rereads(rig, directory / "reread")
