"""A parent's look-ups over memif, from 64 children that have pushed filters of 1,000,000 objects
each. A quarter of the keys are some child's, and each answer is checked. `vs_scalar` is against the
same parent with community.tables = "plain", which tests one table after another. Then the simulator
plays a made-up log over more and more caches, by mirror, digest and ICP: 1,000,000 requests at
5,000 a second, Zipf 0.8 over 200,000 objects, with LRU caches of 2,500 entries."""

import argparse
import itertools
import random
from pathlib import Path

from rig.load import MemifSite
from rig.network import Rig
from rig.process import RigError, Word
from rig.simulator import simulate
from rig.trust import Operator

from .harness.asker import ask, memif_words
from .harness.figures import Figures
from .harness.turns import SERVER_CORE, Turn, add_turn_arguments, take_turns

SUMMARY = "a parent's look-ups, and simulated communities of up to 256"
CHART = "Look-ups a second, by the layout of the tables", "_per_second"
REQUESTS, RATE, OBJECTS, ZIPF, ENTRIES = 1_000_000, 5000, 200_000, 0.8, 2500


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_turn_arguments(parser, seconds=3, rounds=3)
    add, shown = parser.add_argument, "(default: %(default)s)"
    add("--children", type=int, default=64, help=shown)
    add("--objects", type=int, default=1_000_000, help=f"of each {shown}")
    add("--simulated", type=int, nargs="*", default=[4, 16, 64, 256], metavar="N", help=shown)


def parents_turn(rig: Rig, arguments: argparse.Namespace, tables: str, port: int) -> Turn:
    operator = Operator(rig)
    memory = f"{16 + max(arguments.children, 64) * arguments.objects * 14 // 2**20}M"
    community = {"role": "parent", "port": port, "tables": tables, "memory": memory}
    site = MemifSite(rig, name=tables, community=community, trust=operator.issue(tables))

    def turn(seconds: int) -> Figures:
        """A new parent each time, which has no tables of the last turn's children."""
        questions = operator.key, arguments.children, arguments.objects
        daemon = site.umbel.start(SERVER_CORE).daemon
        way: list[Word] = [site.link.cache, port, *memif_words(site)]
        figures = ask(rig.inside, "ask_mirror", seconds, *way, *questions)
        daemon.stop()
        return figures

    return turn


def write_log(path: Path) -> None:
    weights = itertools.accumulate(rank**-ZIPF for rank in range(1, OBJECTS + 1))
    drawn = random.Random(1).choices(range(OBJECTS), cum_weights=list(weights), k=REQUESTS)
    with path.open("w") as log:
        log.write("time,url,size\n")
        for number, each in enumerate(drawn):
            log.write(f"{1e9 + number / RATE:.3f},http://www.example.com/media/{each}.webp,20000\n")


def simulated(log: Path, caches: int) -> Figures:
    words = "--caches", caches, "--entries", ENTRIES, "--policy", "lru", log
    icp, digest, mirror = simulate(*words, "--cooperate", "icp,digest,mirror")["results"]
    misses = REQUESTS - mirror["hits"]
    return {
        "sibling_share": mirror["sibling_hits"] / max(icp["sibling_hits"], 1),
        "false_hit_ratio": mirror["false_hits"] / misses,
        "bytes_per_miss": mirror["message_bytes"] / misses,
        "digest_sibling_share": digest["sibling_hits"] / max(icp["sibling_hits"], 1),
        "digest_bytes_per_miss": digest["message_bytes"] / misses,
        "icp_bytes_per_miss": icp["message_bytes"] / misses,
    }


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    if not (0 < arguments.children < 512 and 0 < arguments.objects <= 10**7):
        raise RigError("expected 1 to 511 --children, and 1 to 10,000,000 --objects")
    turns = {
        "lookups": parents_turn(rig, arguments, "sliced", 3131),
        "scalar": parents_turn(rig, arguments, "plain", 3132),
    }
    figures = take_turns(turns, arguments)
    figures["vs_scalar"] = figures["lookups_per_second"] / figures["scalar_per_second"]
    if arguments.simulated:
        write_log(log := rig.directory / "log.csv")
    for caches in arguments.simulated:
        figures |= {f"of_{caches}_{name}": value for name, value in simulated(log, caches).items()}
    return figures
