"""Plays a trace over a parent and three children with the default settings, and checks every body.
`sibling_share` is of the sibling hits that perfect knowledge would give. `control_share` is all of
the protocol's bytes since the nodes started, with their UDP and IP headers, over the body bytes
that children gave each other. Then it plays the start of the trace with each fault, which comes a
fifth of the way in. A partition heals at three fifths. `resumed_seconds` is the time from the fault
until the nodes left are one community, and `healed_seconds` likewise from the healing."""

import argparse
import time
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Callable, Sequence

from rig.community import Community, await_unity
from rig.mesh import Node
from rig.network import Rig
from rig.process import RigError

from .harness.figures import Figures
from .harness.player import ample_memory
from .harness.spread import (
    Spread,
    add_spread_arguments,
    checks,
    count,
    possible_sibling_hits,
    shortened,
    total,
)
from .harness.trace import Trace, read_trace

SUMMARY = "a parent and three children: accuracy, traffic and faults"
CHILDREN = 3
FAULTS = ["parent_killed", "child_killed", "parent_cut_off", "child_cut_off"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_spread_arguments(parser, rate=500)
    parser.add_argument("--faults", nargs="*", choices=FAULTS, default=FAULTS, help="(all)")


def play(rig: Rig, trace: Trace, rate: int) -> Figures:
    community = Community(rig, CHILDREN, cache={"memory": ample_memory(trace)})
    nodes, spread = community.nodes, Spread(rig, trace, community.children)
    figures = checks(spread, spread.play(rate))
    hits, saved = total(nodes, "community_quasi_hits"), total(nodes, "community_quasi_bytes")
    figures |= {
        "sibling_hits": hits,
        "sibling_share": hits / max(possible_sibling_hits(trace, CHILDREN), 1),
        "control_share": total(nodes, "community_bytes") / max(saved, 1),
        "control_bytes": total(nodes, "community_bytes"),
        "saved_bytes": saved,
        "false_hits": total(nodes, "community_false_hits"),
        "pushes": total(nodes, "community_pushes"),
        "parent_objects": community.parent.stats()["store_objects"],
    }
    for node in nodes:
        node.daemon.stop()
    return figures


def time_to_unity(nodes: Sequence[Node], since: float) -> tuple[float, int]:
    """Also gives their quasi hits by then."""
    await_unity(nodes)
    return time.monotonic() - since, total(nodes, "community_quasi_hits")


def play_with_fault(rig: Rig, trace: Trace, rate: int, fault: str) -> Figures:
    community = Community(rig, CHILDREN, cache={"memory": ample_memory(trace)})
    spread = Spread(rig, trace, community.children)
    victim = community.parent if fault.startswith("parent") else community.children[-1]
    others = [node for node in community.nodes if node is not victim]
    kills, watches = fault.endswith("killed"), dict[str, Future[tuple[float, int]]]()

    def strike() -> None:
        if kills and victim is not community.parent:
            spread.retire(CHILDREN - 1)
        victim.daemon.kill() if kills else community.mesh.connect(victim, False)
        watches["resumed"] = pool.submit(time_to_unity, others, time.monotonic())

    def heal() -> None:
        watches["resumed"].result()
        community.mesh.connect(victim, True)
        watches["healed"] = pool.submit(time_to_unity, community.nodes, time.monotonic())

    fifth = len(trace.targets) // 5
    events: dict[int, Callable[[], object]] = {fifth: strike} | ({} if kills else {3 * fifth: heal})
    with ThreadPoolExecutor(1) as pool:
        outcomes = spread.play(rate, events)
    figures = {f"{name}_seconds": watch.result()[0] for name, watch in watches.items()} | {
        "later_quasi_hits": total(others, "community_quasi_hits") - watches["resumed"].result()[1],
        "failed_requests": count(outcomes, "failed"),
        "wrong_bodies": count(outcomes, "wrong"),
        "slowest_seconds": max(outcome.seconds for outcome in outcomes),
    }
    for node in others if kills else community.nodes:
        node.daemon.stop()
    return figures


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    trace = shortened(read_trace(arguments.log), arguments.requests)
    if arguments.faults and len(trace.targets) < 5:
        raise RigError("the faults need at least 5 requests")
    figures = play(rig, trace, arguments.rate)
    for fault in arguments.faults:
        faulty = play_with_fault(rig, shortened(trace, 20 * arguments.rate), arguments.rate, fault)
        figures |= {f"{fault}_{name}": value for name, value in faulty.items()}
    return figures
