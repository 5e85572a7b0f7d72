"""small-hits with its objects dealt out among 10,000 sites, against one site that has them all.
Then the time that umbelctl takes to reload those sites from a file each, under that load, and to
purge a tag that 100,000 of 1,000,000 objects have."""

import argparse
import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from rig.load import ORIGIN_PORT
from rig.network import Rig
from rig.process import RigError, Word, wait_until
from rig.umbel import Umbel, render_config

from .harness.figures import Figures
from .harness.over_memif import FilledUmbel, OverMemif
from .harness.turns import SERVER_CORE, add_count, add_turn_arguments, take_turns
from .harness.work import NUMBERED_HOST, PATH, SMALL_HITS

SUMMARY = "small hits and a reload with 10,000 sites, and a purge by tag"
LISTEN = [{"port": 80, "mode": "sites"}]
RELOAD_LOAD_SECONDS = 4


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_turn_arguments(parser)
    add_count(parser, "--sites", 10_000, range(2, 50_001), "how many")
    add_count(parser, "--objects", 1_000_000, range(1000, 4_000_001), "for the purge")


def write_sites(directory: Path, count: int, origin: str, lifetime: str = "0s") -> None:
    for number in range(count):
        site = {"hosts": [NUMBERED_HOST.format(number)], "origins": [origin]}
        text = render_config({**site, "max_lifetime": lifetime})
        (directory / f"s{number}.conf").write_text(text)


def configure(memif: OverMemif, count: int) -> None:
    directory = memif.site.rig.subdirectory("sites")
    write_sites(directory, count, f"{memif.site.link.outside}:{ORIGIN_PORT}")
    memif.umbel.configure(listen=LISTEN, sites_dir=str(directory))


def seconds_for(umbel: Umbel, *words: Word) -> float:
    began = time.monotonic()
    umbel.ctl(*words)
    return time.monotonic() - began


def reload_seconds(memif: FilledUmbel, number: int) -> float:
    """Every file has changed. The generator fails if it loses a request."""
    umbel, origin = memif.umbel, f"{memif.site.link.outside}:{ORIGIN_PORT}"
    write_sites(Path(umbel.config["sites_dir"]), memif.work.hosts, origin, f"{number + 1}d")
    with memif.daemon.thawed(), ThreadPoolExecutor() as pool:
        before = umbel.stats()
        load = pool.submit(memif.load, RELOAD_LOAD_SECONDS, "--content", "pattern")
        wait_until(lambda: umbel.stats_since(before)["requests"] > 0, "the load had begun")
        seconds = seconds_for(umbel, "reload")
        was_loaded = not load.done()
        load.result()
        moved = umbel.stats_since(before)
        last = f"sites.s{memif.work.hosts - 1}"
        if umbel.ctl("get", last)[last]["max_lifetime"] != f"{number + 1}d":
            raise RigError("the reload did not take effect")
    if not was_loaded or moved["cache_hit"] != moved["requests"]:
        raise RigError("the reload outlasted the load, or lost objects")
    return seconds


def misses_among(memif: OverMemif, tag: str, count: int) -> int:
    before = memif.umbel.stats()
    flags: list[Word] = ["--objects", count, "-n", count, "--origin", ORIGIN_PORT]
    memif.site.load(*memif.work.common_flags(), *flags, memif.site.url(f"{PATH}?tag={tag}"))
    return memif.umbel.stats_since(before)["cache_miss"]


def purge_seconds(rig: Rig, objects: int, rounds: int) -> float:
    """After each purge, all that had the tag must be misses, and at the end no other may be."""
    megabytes, tagged = max(objects // 500, 64), objects // 10
    memif = OverMemif(rig, replace(SMALL_HITS, connections=128, megabytes=megabytes, hosts=1))
    configure(memif, 1)
    memif.umbel.start(SERVER_CORE)
    misses_among(memif, "kept", objects - tagged)
    misses_among(memif, "purged", tagged)
    times = []
    for _ in range(rounds):
        wait_until(lambda: memif.umbel.stats()["store_objects"] == objects, "all were stored")
        times.append(seconds_for(memif.umbel, "purge", "--site", "s0", "--tag", "purged"))
        if misses_among(memif, "purged", tagged) != tagged:
            raise RigError("a purged object was a hit")
    if misses_among(memif, "kept", objects - tagged) != 0:
        raise RigError("the purge removed objects without its tag")
    return statistics.median(times)


def with_sites(rig: Rig, count: int) -> FilledUmbel:
    work = replace(SMALL_HITS, hosts=count)
    return FilledUmbel(rig, work, prepare=lambda memif: configure(memif, count))


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    one, many = with_sites(rig, 1), with_sites(rig, arguments.sites)
    figures = take_turns({"one": one.turn, "many": many.turn}, arguments)
    figures["rate_kept"] = figures["many_rps"] / figures["one_rps"]
    reloads = [reload_seconds(many, number) for number in range(min(arguments.rounds, 5))]
    figures["reload_seconds"] = statistics.median(reloads)
    figures["purge_seconds"] = purge_seconds(rig, arguments.objects, min(arguments.rounds, 5))
    return figures
