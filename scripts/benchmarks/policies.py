"""The policies on one log. In the simulator, at 1, 4 and 16 MiB and for each objective: how far
auto is behind the best single policy, and ahead of LRU. Then each policy in a real Umbel, against
the simulator given that Umbel's own access log and the mean memory that its objects had. For tdif
and gdtime a third of the origin's objects take 12 ms, and the threshold is 10 ms."""

import argparse
import statistics
import sys
import zlib
from pathlib import Path

from rig.network import Rig
from rig.process import RigError, wait_until
from rig.simulator import POLICIES, simulate

from .harness.figures import Figures
from .harness.player import Replay
from .harness.trace import Trace, add_log_argument, read_trace

SUMMARY = "auto against the other policies, and the appliance against the simulator"
SCORES = {"bytes": "byte_hit_ratio", "requests": "hit_ratio", "time": "time_saved_ratio"}
REQUESTS_BETWEEN_LOOKS = 250
# Well apart from how long the client takes to read, which the log counts and a worker does not.
FAR_SECONDS, THRESHOLD = 0.012, "10ms"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_argument(parser)
    parser.add_argument("--memory", default="16M", metavar="SIZE", help="(default: %(default)s)")
    parser.add_argument("--policy", action="append", help="run only this one for real")


def auto_margins(log: Path) -> Figures:
    gaps, leads = [], []
    for size in ("1M", "4M", "16M"):
        singles = simulate("--policy", ",".join(POLICIES), "--size", size, log)["results"]
        for objective, score in SCORES.items():
            auto = simulate("--policy", "auto", "--objective", objective, "--size", size, log)
            gaps.append(max(single[score] for single in singles) - auto[score])
            leads.append(auto[score] - singles[POLICIES.index("lru")][score])
    return {"auto_behind_best": max(gaps), "auto_ahead_of_lru": min(leads)}


def real_and_simulated(rig: Rig, trace: Trace, policy: str, memory: str) -> Figures:
    log = rig.subdirectory("policies") / "access.log"
    replay = Replay(
        rig,
        trace,
        cache={"memory": memory, "policy": policy},
        tdif={"threshold": THRESHOLD},
        log={"access": str(log), "query": True},
    )
    umbel = replay.umbel
    if policy in ("tdif", "gdtime"):
        replay.delay = lambda target: FAR_SECONDS * (zlib.crc32(target.encode()) % 3 == 0)
    replay.play(trace.targets[:1])
    wait_until(lambda: umbel.stats()["log_lines"] == 1, "the first request was logged")
    overhead = umbel.stats()["store_bytes"] - int(log.read_text().split()[4])
    held = []
    for start in range(1, len(trace.targets), REQUESTS_BETWEEN_LOOKS):
        replay.play(trace.targets[start:][:REQUESTS_BETWEEN_LOOKS])
        if (stats := umbel.stats())["store_evictions"] > 0:
            held.append(stats["store_bytes"])
    replay.stop()
    if not held:
        raise RigError(f"nothing was evicted from {memory}; give less --memory")
    usable = round(statistics.mean(held))
    words = ["--policy", policy, "--threshold", THRESHOLD, "--size", str(usable)]
    simulated = simulate(*words, "--overhead", max(overhead, 0), log)
    return {
        "real": replay.hits / len(trace.targets),
        "simulated": simulated["hit_ratio"],
        "usable_mib": usable / (1 << 20),
        "wrong_bodies": replay.wrong,
    }


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    trace, figures, differences = read_trace(arguments.log), auto_margins(arguments.log), []
    for policy in arguments.policy or [*POLICIES, "auto"]:
        result = real_and_simulated(rig, trace, policy, arguments.memory)
        print(f"{policy}: {result}", file=sys.stderr)
        figures |= {f"{policy}_{name}": value for name, value in result.items()}
        differences.append(abs(result["real"] - result["simulated"]))
    return figures | {"largest_difference": max(differences)}
