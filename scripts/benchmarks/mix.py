"""An evening at an ISP: HTTPS, half of it HTTP/2; video segments of 1 to 4 MB, manifests, ranges of
large downloads and small objects; Zipf, with a tenth of the bytes missing and a third from disk;
new connections; and the access log on. Each server is charged all the time that its core is not
idle. Every turn is the same list of requests for all, with about 1 GB for each of --seconds."""

import argparse
import os
from pathlib import Path

from rig.network import Rig
from rig.process import run

from .harness.evening import CLOSING_SHARE, H2_SHARE, MISSED_SHARE
from .harness.figures import Figures
from .harness.kernel_link import KernelLink
from .harness.mix_servers import Contender, MixPeer, MixUmbel, Scene
from .harness.turns import CLIENT_CORE, add_turn_arguments, check_turn_arguments, take_turns

SUMMARY = "an ISP's evening mix over HTTPS, in bytes for each second of CPU, against other servers"
CHART = "GB for each second of CPU", "_gb_per_cpu_second"
PEERS = ["nginx13", "trafficserver", "h2o"]
# By the end of a figure's name: what it should be, and by how much it may be off.
SHARES = {
    "_missed_share": (MISSED_SHARE, 0.02),
    "_disk_share": (1 / 3, 0.06),
    "_h2_share": (H2_SHARE, 0.05),
    "_new_connection_share": (CLOSING_SHARE, 0.015),
    "_resent_share": (0, 0.01),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_turn_arguments(parser, seconds=2, rounds=5)
    parser.add_argument(
        "--peers",
        nargs="*",
        choices=[*PEERS, "nginx"],
        default=PEERS,
        help="nginx13 is Debian 13's nginx, and runs in place of this system's by default",
    )
    parser.add_argument("--directory", type=Path, help="for the disks' files (default: temporary)")


def against_peers(figures: Figures, peers: list[str]) -> Figures:
    """`_by_processes` lets the peers off all that the kernel does outside their processes."""
    own = figures["umbel_cycles_per_byte"]
    ratios = {f"vs_{name}": figures[f"{name}_cycles_per_byte"] / own for name in peers}
    least = min(figures[f"{name}_process_cycles_per_byte"] for name in peers)
    return ratios | {"vs_best": min(ratios.values()), "vs_best_by_processes": least / own}


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    check_turn_arguments(arguments)
    os.sched_setaffinity(0, {CLIENT_CORE})  # or the servers would be charged for this program
    scene = Scene(rig, arguments.directory, 1 + arguments.rounds, arguments.seconds)
    contenders: list[Contender] = [MixUmbel(scene)]
    contenders[0].warm_up()
    link = KernelLink(rig)
    for port, name in enumerate(arguments.peers, 8443):
        contenders.append(MixPeer(scene, name, link, port))
        contenders[-1].warm_up()
    run("sync", "--file-system", scene.directory)
    figures = take_turns({each.name: each.turn for each in contenders}, arguments)
    return figures | (against_peers(figures, arguments.peers) if arguments.peers else {})


def faults(figures: Figures) -> list[str]:
    return [
        f"{name} is {value:.3f}, and should be within {margin} of {wanted:.3f}"
        for ending, (wanted, margin) in SHARES.items()
        for name, value in figures.items()
        if name.endswith(ending) and abs(value - wanted) > margin
    ]
