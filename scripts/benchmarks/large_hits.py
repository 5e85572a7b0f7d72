"""Hits on 1 MiB objects, drawn evenly from 2 GiB, with an MTU of 1500. The link's own rate is that
of frames of 1514 bytes from one dpdk-testpmd to another."""

import argparse
import re
import statistics

from rig.load import MEMIF_RING
from rig.network import Rig
from rig.testpmd import start_testpmd

from .over_memif import FilledUmbel
from .over_veth import add_peer_arguments, against_peers, peer_turns
from .turns import CLIENT_CORE, SERVER_CORE, Figures, take_turns
from .work import MIB, Work

SUMMARY = "1 MiB hits, against other caches and the link's own rate"
CHART = "1 MiB hits, Gb/s", "_gbps"
WORK = Work(size=MIB, objects=2048, zipf=0, connections=32, megabytes=2560)
FRAME_BYTES = 1514


def link_turn(rig: Rig, seconds: int) -> Figures:
    socket = rig.subdirectory("link") / "socket"
    memif = f"net_memif0,socket={socket},socket-abstract=no,role="
    sending = ["--forward-mode=txonly", f"--txpkts={FRAME_BYTES}"]
    sender = start_testpmd(rig, SERVER_CORE, [memif + "server"], *sending)
    sender.wait_until(socket.exists, "dpdk-testpmd listened")
    receiver = start_testpmd(
        rig, CLIENT_CORE, [f"{memif}client,{MEMIF_RING}"], "--forward-mode=rxonly"
    )

    def rates() -> list[int]:
        """The first second is not a whole one."""
        return [int(rate) for rate in re.findall(r"Rx-pps: +([1-9]\d*)", receiver.output())][1:]

    for count in range(seconds):
        receiver.wait_until(lambda: len(rates()) > count, "frames came", period=0.25)
    rate = statistics.mean(rates())
    receiver.stop()
    sender.stop()
    return {"gbps": rate * FRAME_BYTES * 8 / 1e9}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_peer_arguments(parser)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    turns = {
        "umbel": FilledUmbel(rig, WORK).turn,
        "link": lambda seconds: link_turn(rig, seconds),
    }
    figures = take_turns(turns | peer_turns(rig, WORK, arguments), arguments)
    of_link = figures["umbel_gbps"] / figures["link_gbps"]
    return figures | against_peers(figures, arguments) | {"of_link": of_link}
