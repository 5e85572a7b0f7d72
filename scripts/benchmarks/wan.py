"""A Linux client downloads over 100 Mb/s with a 40 ms round trip: from Umbel as it comes, and from
nginx on Linux's BBR and on its CUBIC. They take turns, and each figure is from the medians.

  lines     One download on a clean line; with 1 and 5 % loss; with jitter that reorders; and
            through a policer
  queue     The delay that one download adds to pings, in a buffer of ten round trips
  share     Beside one CUBIC flow, in a buffer of two round trips, for three turns' time
  segments  2 MB at a time on one connection, with pauses between, at 1 % loss
  cubic     Umbel's CUBIC against Linux's, with 0, 1 and 5 % loss, as means of many connections
  cold      A cold miss against a direct download, with the line on either side of the cache"""

import argparse
import re
import statistics
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Callable

from rig.network import Rig
from rig.wan import Line

from .harness.access_line import Connection, Field, Source
from .harness.figures import Figures
from .harness.parts import add_parts_argument
from .harness.turns import add_count

SUMMARY = "goodput and delay on a subscriber's line, against Linux"
LINES: dict[str, Callable[[Line], None]] = {
    "clean": lambda line: None,
    "lossy": lambda line: line.lose(1),
    "very_lossy": lambda line: line.lose(5),
    "jittery": lambda line: line.jitter(4),
    "policed": lambda line: line.police(20),
}
# As many as leave the line mostly empty, so that each is held back by loss alone.
CONNECTIONS_AT_LOSS = {0: 1, 1: 12, 5: 32}
SEGMENTS, PAUSE_SECONDS = 6, 0.5
PINGS_PER_SECOND = 20


def take_turns(
    what: str, sources: dict[str, Source], rounds: int, turn: Callable[[Source], list[float]]
) -> dict[str, list[float]]:
    results: dict[str, list[float]] = {name: [] for name in sources}
    for _ in range(rounds):
        for name, source in sources.items():
            results[name] += (latest := turn(source))
            print(f"{what}: {name}", *(f"{each:.3f}" for each in latest), file=sys.stderr)
    return results


def medians(results: dict[str, list[float]]) -> dict[str, float]:
    return {name: statistics.median(each) for name, each in results.items()}


def compare_lines(field: Field, rounds: int, seconds: int) -> Figures:
    figures: Figures = {}
    for line, impair in LINES.items():
        field.mend()
        impair(field.line)
        rates = medians(take_turns(line, field.senders(), rounds, lambda s: [s.megabits(seconds)]))
        figures |= {f"{line}_{name}_mbps": rate for name, rate in rates.items()}
        figures[f"{line}_vs_linux_bbr"] = rates["umbel"] / rates["bbr"]
    judged = (figures[f"{line}_vs_linux_bbr"] for line in LINES if line != "very_lossy")
    return figures | {
        "lossy_vs_cubic": figures["lossy_umbel_mbps"] / figures["lossy_cubic_mbps"],
        "worst_vs_linux_bbr": min(judged),
    }


def compare_queues(field: Field, rounds: int, seconds: int) -> Figures:
    def mean_ping(span: int) -> float:
        words = ["-q", "-i", str(1 / PINGS_PER_SECOND), "-c", str(span * PINGS_PER_SECOND)]
        said = field.hosts["far"].run("ping", *words, field.origins["near"].listen[0])
        return float(re.findall(r"= [\d.]+/([\d.]+)/", said)[0])

    def added_delay(source: Source) -> list[float]:
        with ThreadPoolExecutor(1) as pool:
            download = pool.submit(source.megabits, seconds)
            loaded = mean_ping(seconds)
            download.result()
        return [loaded - idle]

    field.line.buffer(10)
    idle = mean_ping(1)
    delays = medians(take_turns("queue", field.senders(), rounds, added_delay))
    figures = {f"queue_{name}_ms": delay for name, delay in delays.items()}
    return figures | {"queue_vs_cubic": delays["umbel"] / delays["cubic"]}


def compare_shares(field: Field, rounds: int, seconds: int) -> Figures:
    def share(source: Source) -> list[float]:
        with ThreadPoolExecutor(2) as pool:
            own, rival = pool.map(Source.megabits, (source, field.direct()), [3 * seconds] * 2)
        return [own / (own + rival)]

    field.line.buffer(2)
    sources = {name: field.senders()[name] for name in ("umbel", "bbr")}
    shares = medians(take_turns("share", sources, rounds, share))
    return {"share_against_cubic": shares["umbel"], "linux_bbr_share_against_cubic": shares["bbr"]}


def compare_segments(field: Field, rounds: int, seconds: int) -> Figures:
    def play(source: Source) -> list[float]:
        times = []
        with Connection(source) as connection:
            for _ in range(min(SEGMENTS, seconds)):
                time.sleep(PAUSE_SECONDS)
                started = time.monotonic()
                connection.get("/segment")
                times.append(time.monotonic() - started)
        return times

    field.line.lose(1)
    times = medians(take_turns("segments", field.senders(), rounds, play))
    figures = {f"segment_{name}_seconds": each for name, each in times.items()}
    return figures | {"segment_time_vs_best": times["umbel"] / min(times["bbr"], times["cubic"])}


def compare_cubics(field: Field, rounds: int, seconds: int) -> Figures:
    def mean_megabits(source: Source) -> list[float]:
        with ThreadPoolExecutor(connections) as pool:
            return [statistics.mean(pool.map(source.megabits, [seconds] * connections))]

    figures: Figures = {}
    sources = {"umbel": field.by_umbel(), "linux": field.direct()}
    field.umbel.ctl("set", "tcp.congestion", "cubic")
    for loss, connections in CONNECTIONS_AT_LOSS.items():
        field.line.lose(loss)
        rates = take_turns(f"{loss} % loss", sources, rounds, mean_megabits)
        mean = {name: statistics.mean(each) for name, each in rates.items()}
        figures |= {f"{name}_mbps_loss_{loss}": rate for name, rate in mean.items()}
        figures[f"vs_linux_loss_{loss}"] = mean["umbel"] / mean["linux"]
    field.umbel.ctl("set", "tcp.congestion", "bbr")
    worst = min(figures[f"vs_linux_loss_{loss}"] for loss in CONNECTIONS_AT_LOSS)
    return figures | {"worst_vs_linux": worst}


def compare_cold_misses(field: Field, rounds: int, seconds: int) -> Figures:
    def time_for(source: Source) -> list[float]:
        field.umbel.ctl("purge", field.origins[origin].url("/cold"))
        return [source.time_for("/cold")]

    figures: Figures = {}
    for far, client, origin in (("origin", "near", "far"), ("client", "far", "near")):
        sources = {"umbel": field.by_umbel(client, origin), "linux": field.direct(client, origin)}
        times = medians(take_turns(f"cold, far {far}", sources, rounds, time_for))
        figures[f"cold_miss_far_{far}"] = times["umbel"] / times["linux"]
    return figures | {"cold_miss_vs_direct": max(figures.values())}


PARTS = {
    "cold": compare_cold_misses,
    "cubic": compare_cubics,
    "lines": compare_lines,
    "queue": compare_queues,
    "share": compare_shares,
    "segments": compare_segments,
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_count(parser, "--seconds", 6, range(1, 600), "of each turn")
    add_count(parser, "--rounds", 3, range(1, 1000), "of turns")
    add_parts_argument(parser, PARTS)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    field = Field(rig)
    figures: Figures = {}
    for part in arguments.parts:
        field.mend()
        figures |= PARTS[part](field, arguments.rounds, arguments.seconds)
    return figures
