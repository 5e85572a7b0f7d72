"""small-hits with 1,000,000 objects against 100,000, and the memory that each object takes beyond
its URL, head and body: its record and padding, its share of gaps and of the index, and all of the
control plane's memory."""

import argparse

from rig.network import Rig
from rig.process import RigError, private_bytes, wait_until

from .harness.figures import Figures
from .harness.over_memif import FilledUmbel
from .harness.turns import add_turn_arguments, take_turns
from .harness.work import HOST, MIB, PATH, SMALL_HITS, Work

SUMMARY = "small hits with a million objects, and the memory for each"
CHART = "1 KiB hits a second, by the number of objects", "_rps"
MILLION = Work(objects=1_000_000, megabytes=1600)
INDEX_SHARE = 8 / 512


def overhead_bytes(memif: FilledUmbel) -> float:
    umbel, count = memif.umbel, memif.work.objects
    wait_until(lambda: umbel.stats()["store_objects"] == count, "every object was counted")
    urls = [f"http://{HOST}{PATH.format(number)}" for number in range(count)]
    stored = umbel.ctl("lookup", urls[0])["objects"]
    if not stored:
        raise RigError(f"{urls[0]} was not stored")
    head = sum(len(line) + len("\r\n") for line in stored[0]["head"])
    payload = sum(map(len, urls)) + count * (head + memif.work.size)
    heap = memif.work.megabytes * MIB
    taken = heap - umbel.stats()["store_free_bytes"] + heap * INDEX_SHARE
    taken += private_bytes(umbel.ctl("status")["control"]["pid"])
    return float(taken - payload) / count


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_turn_arguments(parser)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    small, large = FilledUmbel(rig, SMALL_HITS), FilledUmbel(rig, MILLION)
    figures = take_turns({"100k": small.turn, "1m": large.turn}, arguments)
    figures["rate_kept"] = figures["1m_rps"] / figures["100k_rps"]
    with large.daemon.thawed():
        return figures | {"overhead_bytes": overhead_bytes(large)}
