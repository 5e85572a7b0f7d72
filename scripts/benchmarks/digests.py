"""Plays a trace over three siblings whose digests have a period of 1 s, and checks every body.
`sibling_share` is of the sibling hits that perfect knowledge would give, and `false_hit_ratio` is
of local misses. Then, with the siblings 50 ms apart, it plays the start of the trace by digest and
by ICP, and compares the time of what had to come from the origin, and each protocol's bytes."""

import argparse
import statistics

from rig.mesh import Mesh
from rig.network import Rig

from .harness.figures import Figures
from .harness.player import ample_memory
from .harness.spread import (
    Spread,
    add_spread_arguments,
    checks,
    possible_sibling_hits,
    shortened,
    total,
)
from .harness.trace import Trace, read_trace

SUMMARY = "three siblings by digest: accuracy, and miss time against ICP"
CACHES, FAR_MS = 3, 50
BYTES = {"digest": ["digest_pulled_bytes", "digest_update_bytes"], "icp": ["icp_sent_bytes"]}
MESSAGES = {"digest": "digest_pulls", "icp": "icp_sent"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_spread_arguments(parser, rate=250)
    parser.add_argument(
        "--far-requests",
        type=int,
        default=5000,
        help="for the comparison, or 0 for none (default: %(default)s)",
    )


def play(rig: Rig, trace: Trace, rate: int, lookup: str, round_trip_ms: int) -> Figures:
    nodes = Mesh(rig, round_trip_ms).siblings(
        CACHES, lookup, cache={"memory": ample_memory(trace)}, digest={"period": "1s"}
    )
    spread = Spread(rig, trace, nodes)
    outcomes = spread.play(rate)
    misses = [outcome.seconds for outcome in outcomes if outcome.source == "origin"]
    figures = checks(spread, outcomes) | {
        "sibling_hits": total(nodes, "peer_hits"),
        "sibling_share": total(nodes, "peer_hits") / max(possible_sibling_hits(trace, CACHES), 1),
        "false_hit_ratio": total(nodes, "peer_false_hits") / total(nodes, "cache_miss"),
        "peer_rtt_ms": nodes[0].ctl("peers")["peers"][0]["rtt_us"] / 1000,
        "miss_ms": 1000 * statistics.median(misses),
        "messages": 2 * total(nodes, MESSAGES[lookup]),
        "protocol_bytes": total(nodes, *BYTES[lookup]),
    }
    for node in nodes:
        node.daemon.stop()
    return figures


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    trace = shortened(read_trace(arguments.log), arguments.requests)
    figures = play(rig, trace, arguments.rate, "digest", 0)
    figures["possible_sibling_hits"] = possible_sibling_hits(trace, CACHES)
    for lookup in BYTES if arguments.far_requests else []:
        far = play(rig, shortened(trace, arguments.far_requests), arguments.rate, lookup, FAR_MS)
        figures |= {f"far_{lookup}_{name}": value for name, value in far.items()}
    return figures
