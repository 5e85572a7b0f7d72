"""small-hits at a fixed rate, half of the most that nginx manages. umbel-load times every server,
from when each request was due: Umbel over memif, and the others over veth through AF_XDP."""

import argparse
from functools import partial
from typing import Any

from rig.load import port_flags, run_load
from rig.network import Rig
from rig.process import Word

from .harness.figures import Figures
from .harness.over_memif import FilledUmbel
from .harness.over_veth import PEERS, OverVeth, add_peer_arguments
from .harness.turns import Turn, take_turns
from .harness.work import PATH, SMALL_HITS

SUMMARY = "percentiles of 1 KiB hits, at half of nginx's top rate"
CHART = "99th percentile of latency, microseconds", "_p99_us"


def percentiles(report: Any) -> Figures:
    return {f"{name}_us": report["latency_us"][name] for name in ("p50", "p99", "p99.9")}


def umbel_turn(memif: FilledUmbel, rate: int, seconds: int) -> Figures:
    return percentiles(memif.measure(seconds, "--rate", rate)[0])


def peer_turn(peer: OverVeth, flags: list[Word], rate: int, seconds: int) -> Figures:
    with peer.thawed():
        timing: list[Word] = ["--rate", rate, "--warm-up", "1s", "-d", seconds]
        url = f"http://{peer.link.cache}{PATH}"
        return percentiles(
            run_load(peer.rig.outside, *flags, *SMALL_HITS.load_flags(), *timing, url, may_lag=True)
        )


def second_link(peer: OverVeth) -> list[Word]:
    """For umbel-load, which takes a whole interface. Returns the flags for its port."""
    link = peer.rig.link(for_dpdk=False)
    peer.rig.outside.ip(f"address flush dev {link.device}")
    peer.rig.inside.run("ethtool", "-K", link.device, "tx", "off")
    return [*port_flags("af_xdp", link.device, link.outside), "--gateway", link.cache]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_peer_arguments(parser)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    names = dict.fromkeys(["nginx", *arguments.peers])
    peers = {name: OverVeth(rig, SMALL_HITS, PEERS[name]) for name in names}
    figures = take_turns({"nginx_top": peers["nginx"].turn}, arguments)
    figures["rate"] = rate = round(figures["nginx_top_rps"] / 2)
    turns: dict[str, Turn] = {"umbel": partial(umbel_turn, FilledUmbel(rig, SMALL_HITS), rate)}
    for name, peer in peers.items():
        turns[name] = partial(peer_turn, peer, second_link(peer), rate)
    figures |= take_turns(turns, arguments)
    own = figures["umbel_p99_us"]
    return figures | {f"p99_vs_{name}": own / figures[f"{name}_p99_us"] for name in names}
