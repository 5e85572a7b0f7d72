"""A link by which umbel-load reaches servers on the kernel's stack, and they keep a NIC's offloads.

    server -- veth -- bridge -- veth -- umbel-load

umbel-load takes only whole, summed frames of 1500 bytes. The second veth has no offloads, so Linux
cuts and sums there what the server handed to the first in pieces of 64 KiB. RPS puts that work on
the client's core, and the server's own receiving on the server's."""

import re
from typing import Any

from rig.load import ORIGIN_PORT, port_flags, run_load
from rig.network import Namespace, Rig
from rig.process import Word, run

from .turns import CLIENT_CORE, SERVER_CORE

RING_FRAMES = 32768  # enough for all that is in flight, as a loss would cost the server
INTERRUPT_PERIOD_NS = 250_000  # as a NIC's, or each ACK would cost the server an interrupt


def _set(namespace: Namespace, device: str, name: str, value: Word) -> None:
    # Only `ip netns exec` shows the namespace's own /sys.
    line = f"echo {value} >/sys/class/net/{device}/{name}"
    run("ip", "netns", "exec", namespace.name, "sh", "-c", line)


def _steer(namespace: Namespace, device: str, core: int) -> None:
    mask = f"{1 << core % 32:x}" + ",00000000" * (core // 32)
    _set(namespace, device, "queues/rx-0/rps_cpus", mask)


class KernelLink:
    def __init__(self, rig: Rig) -> None:
        self.rig, link = rig, rig.link(for_dpdk=False)
        self.server, self.origin = link.cache, (link.outside, ORIGIN_PORT)
        wire = link.device
        bridge, port, own = (f"{wire}{ending}" for ending in ("bridge", "port", "load"))
        rig.outside.ip(f"address flush dev {wire}")
        rig.outside.ip(f"link add {bridge} up type bridge")
        rig.outside.ip(f"link add {own} up type veth peer name {port}")
        for device in (wire, port):
            rig.outside.ip(f"link set {device} master {bridge} up")
        rig.outside.run("ethtool", "-K", port, "tx", "off")
        # A veth joins segments only if its other end could not have.
        rig.outside.run("ethtool", "-K", wire, "tso", "off")
        rig.inside.run("ethtool", "-K", wire, "gro", "on")
        _set(rig.inside, wire, "gro_flush_timeout", INTERRUPT_PERIOD_NS)
        _set(rig.inside, wire, "napi_defer_hard_irqs", 100)
        rig.outside.run("tc", "qdisc", "add", "dev", wire, "root", "pfifo", "limit", RING_FRAMES)
        rig.outside.run("sysctl", "-qe", "net.bridge.bridge-nf-call-iptables=0")
        _steer(rig.outside, wire, CLIENT_CORE)
        _steer(rig.inside, wire, SERVER_CORE)
        # BBR would cost the server a timer for each burst.
        rig.inside.ip(f"route replace {link.network} dev {wire} congctl cubic")
        self.flags = port_flags("af_packet", own, link.outside)
        self.flags += ["--options", f"framecnt={RING_FRAMES}"]

    def load(self, *words: Word) -> Any:
        return run_load(self.rig.outside, *self.flags, *words)

    def segment_counts(self) -> tuple[int, int]:
        """Those that the servers have sent for the first time, and again."""
        table = self.rig.inside.run("cat", "/proc/net/snmp")
        counts = dict(zip(*(line.split() for line in re.findall(r"^Tcp: (.*)", table, re.M))))
        return int(counts["OutSegs"]), int(counts["RetransSegs"])
