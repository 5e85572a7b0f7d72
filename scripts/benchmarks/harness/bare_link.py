"""A turn for memif itself: full frames from one dpdk-testpmd to another."""

import re
import statistics

from rig.load import MEMIF_RING
from rig.network import Rig
from rig.testpmd import start_testpmd

from .figures import Figures
from .turns import CLIENT_CORE, SERVER_CORE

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
