"""A good client with a good origin, beside each kind of bad neighbour in turn.

Two like caches share a core, and only one has the neighbour. They take turns of 40 ms, each frozen
in the other's. In a turn the good client does one kind of work as fast as it is answered, with no
pacing: a download that began before the neighbour came, hits, cacheable misses, no-store files, new
connections, and in some cases new names, large heads or TLS handshakes. The neighbour shares the
client's core, and runs only while the client and the origins leave that idle.

For each kind of work, the share kept is the median of the rounds' ratios of the two rates.
`victim_rate_kept` is the least of those. `victim_errors` counts requests that were refused, cut,
wrong or 3 s late, an umbelctl that was as late, and lost log lines. `hot_set_kept` is the share of
200 objects, stored beforehand and in use, that never missed. `new_objects_kept` is the share of the
last 1,000 misses that are hits at the end. Without a case's name, each is the worst of all cases.

It fails if a neighbour did not press on its resource."""

import argparse
import os
import sys
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Callable, Sequence

from rig.file_system import FileSystem
from rig.network import Rig
from rig.process import RigError, wait_until
from rig.umbel import Config

from .harness import abuses
from .harness.figures import Figures
from .harness.neighbour import Abuse
from .harness.parts import Parts, add_parts_argument, measure_parts
from .harness.slow_log import SlowLog
from .harness.turns import CLIENT_CORE, SERVER_CORE, add_count
from .harness.twins import Twins
from .harness.victim import ADDRESS, Victim, Work
from .harness.work import KIB, MIB

SUMMARY = "a good client beside each kind of bad neighbour"
BUFFERS, LARGE_HEADS, HANDSHAKES = 512 * MIB, 4096, 4096  # the product's own
TABLE = 1024


def plainly(rig: Rig, case: "Case", rounds: int) -> Figures:
    twins = Twins(rig, **case.settings)
    twins.start()
    return twins.compare(case.abuse, rounds, case.more_work)


@dataclass(frozen=True)
class Case:
    """The neighbour has pressed on its resource if any figure in `evidence` reaches its number."""

    abuse: Abuse
    evidence: Figures
    more_work: Sequence[Work] = ()
    settings: Config = field(default_factory=dict)
    run: Callable[[Rig, "Case", int], Figures] = plainly


def counting_queries(rig: Rig, case: Case, rounds: int) -> Figures:
    twins = Twins(rig)
    twins.start()
    figures = twins.compare(case.abuse, rounds, case.more_work)
    queries = twins.resolver.queries_ignored()
    return figures | {"queries": queries, "queries_per_request": queries / figures["pressed"]}


def with_state_frozen(rig: Rig, case: Case, rounds: int) -> Figures:
    """One of two disks has been taken out, so `state_dir` must note that it misses a purge."""
    state, twins = FileSystem(rig), Twins(rig)
    twins.troubled.move_state(state.root / "state")
    for cache in twins.caches:
        disks = [{"path": str(cache.directory / name), "size": "128M"} for name in ("a", "b")]
        cache.configure(disk=disks)
        cache.start().daemon.stop()
        cache.configure(disk=disks[:1])
    twins.start()

    def notes() -> set[bytes]:
        files = (twins.troubled.state_dir / name for name in ("disks", "purges"))
        return {file.read_bytes() for file in files if file.exists()}

    before = notes()
    with state.frozen():
        figures = twins.compare(case.abuse, rounds, case.more_work)
    with suppress(RigError):
        wait_until(lambda: notes() - before, "the writes that had waited were made", 15)
    return figures | {"files_written": len(notes() - before)}


def with_slow_log(rig: Rig, case: Case, rounds: int) -> Figures:
    twins, (quiet_log, log) = Twins(rig), (SlowLog(rig, ADDRESS) for _ in range(2))
    twins.quiet.configure(log=quiet_log.config)
    twins.troubled.configure(log=log.config)
    twins.start()
    figures = twins.compare(case.abuse, rounds, case.more_work)
    # The long download has a line too.
    lost, dropped = log.lacks(twins.victim.answered + 1), twins.troubled.stats()["log_dropped"]
    twins.troubled.daemon.freeze(True)
    with twins.quiet.daemon.thawed():
        if quiet_log.lacks(twins.control.answered + 1):
            raise RigError("the log was too slow for the good client alone")
    figures["victim_errors"] += lost
    return figures | {"victim_lines_lost": lost, "lines_dropped": dropped}


def filled(figure: str, limit: float) -> Figures:
    """Or the cache has had to defend it."""
    return {figure: limit, "turned_away": 10}


BUFFERS_FULL = filled("peak_buffer_bytes", 0.85 * BUFFERS)
TABLE_FULL = filled("peak_connections", 0.85 * TABLE)
SMALL_TABLE = {"workers": {"connections": TABLE}}
# The readers that it takes to fill the usual buffers are honest work for half of this rig's worker.
FEW_BUFFERS = 64 * MIB
NAMES, TLS = [Victim.new_name], [Victim.handshake]
UPLOADS = Abuse(abuses.upload, 4700, most=5200)
# With small sockets, or else the kernel's own TCP would run short before the cache does.
STALLS = Abuse(abuses.stall, 6500, 200, 10, most=7000, enough=10, receive_buffer=8 * KIB)
READERS = Abuse(abuses.read_slowly, 2200, ramp=60, per_second=4, most=2400, enough=10)
PAUSES = Abuse(abuses.pause_without_ranges, 12, ramp=4, per_second=1)
ALL_PAUSED: Figures = {"pressed": PAUSES.connections, "turned_away": 1}
POSTS, OVER_TLS = Abuse(abuses.post_to_stored, 4), {"port": 443, "alpn": "http/1.1"}

CASES = {
    "uploads": Case(UPLOADS, BUFFERS_FULL),
    "uploads_of_many": Case(replace(UPLOADS, addresses=UPLOADS.most), BUFFERS_FULL),
    "stalled": Case(STALLS, BUFFERS_FULL),
    "paused": Case(PAUSES, ALL_PAUSED),
    "last_eighth": Case(replace(STALLS, addresses=STALLS.most), BUFFERS_FULL),
    "silent_zone": Case(
        Abuse(abuses.ask_silent_zone, 2400, ramp=200, per_second=2000),
        {"queries": 100},
        NAMES,
        run=counting_queries,
    ),
    "frozen_state": Case(POSTS, {"files_written": 1}, NAMES, run=with_state_frozen),
    "frozen_state_site": Case(
        replace(POSTS, **OVER_TLS), {"files_written": 1}, NAMES, run=with_state_frozen
    ),
    "idle": Case(Abuse(abuses.idle, 2 * TABLE), TABLE_FULL, settings=SMALL_TABLE),
    "trickling": Case(Abuse(abuses.trickle, 3 * TABLE // 2), TABLE_FULL, settings=SMALL_TABLE),
    "deaf_origin": Case(
        Abuse(abuses.ask_deaf_origin, TABLE, addresses=TABLE), TABLE_FULL, settings=SMALL_TABLE
    ),
    "large_heads": Case(
        Abuse(abuses.leave_large_head, 4500), filled("held", LARGE_HEADS), [Victim.large_head]
    ),
    "slow_readers": Case(
        READERS,
        filled("peak_buffer_bytes", 0.85 * FEW_BUFFERS),
        settings={"workers": {"buffers": f"{FEW_BUFFERS // MIB}M"}},
    ),
    "stalled_tls": Case(replace(STALLS, **OVER_TLS), BUFFERS_FULL, TLS),
    "stalled_h2": Case(
        Abuse(abuses.shut_windows, 66, ramp=30, per_second=1, most=75, port=443, alpn="h2"),
        filled("peak_buffer_bytes", BUFFERS / 2),  # refused streams are not counted
        TLS,
    ),
    "paused_ranges": Case(replace(PAUSES, act=abuses.pause_with_ranges), ALL_PAUSED),
    "tunnels": Case(replace(STALLS, act=abuses.stall_in_tunnel), BUFFERS_FULL),
    "handshakes": Case(
        Abuse(abuses.leave_handshake, 4500, per_second=100, most=6000, addresses=64, port=443),
        filled("held", HANDSHAKES),
        TLS,
    ),
    "slow_log": Case(Abuse(abuses.log_long_urls, 6), {"lines_dropped": 1}, run=with_slow_log),
}
WORST: dict[str, Callable[[list[float]], float]] = {
    "victim_errors": max,
    "victim_rate_kept": min,
    "hot_set_kept": min,
    "new_objects_kept": min,
}


def measure_case(name: str, rig: Rig, arguments: argparse.Namespace) -> Figures:
    print(f"{name}:", file=sys.stderr)
    case = CASES[name]
    with rig.outside.entered():
        figures = case.run(rig, case, arguments.rounds)
    return {f"{name}_{figure}": value for figure, value in figures.items()}


PARTS: Parts = {name: partial(measure_case, name) for name in CASES}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_count(parser, "--rounds", 21, range(1, 1000), "of turns, for each kind of work")
    add_parts_argument(parser, PARTS)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    if CLIENT_CORE == SERVER_CORE:
        raise RigError("this needs two cores")
    os.sched_setaffinity(0, {CLIENT_CORE})
    figures = measure_parts(PARTS, arguments)
    return figures | {
        figure: worst([figures[f"{name}_{figure}"] for name in arguments.parts])
        for figure, worst in WORST.items()
    }


def faults(figures: Figures) -> list[str]:
    def has_pressed(name: str) -> bool:
        shown = [figures[f"{name}_{each}"] >= least for each, least in CASES[name].evidence.items()]
        return figures[f"{name}_pressed"] > 0 and any(shown)

    return [
        f"the neighbour did not press in {name}, where it had to reach one of {case.evidence}"
        for name, case in CASES.items()
        if f"{name}_pressed" in figures and not has_pressed(name)
    ]
