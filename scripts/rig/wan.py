"""Links with a delay, and a subscriber's line that also has a rate and loss."""

import subprocess

from .network import Namespace, Rig
from .process import wait_until


def _start_filter(rig: Rig, space: Namespace, *words: str) -> None:
    # Both tools stop when their input ends.
    process = subprocess.Popen(
        [str(word) for word in space.command("nice", "-n", "-10", *words)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    rig.callback(process.wait)
    rig.callback(process.kill)


def add_bridge(space: Namespace, bridge: str) -> None:
    space.ip(f"link add {bridge} type bridge")
    space.ip(f"link set {bridge} up")


def join_bridges(rig: Rig, space: Namespace, near: str, far: str, milliseconds: float) -> None:
    """By taps named NEAR-FAR and FAR-NEAR, with this delay each way. This kernel may lack netem, so
    the frames go through VDE's wirefilter."""
    for bridge, tap in ((near, f"{near}-{far}"), (far, f"{far}-{near}")):
        space.ip(f"tuntap add {tap} mode tap")
        space.ip(f"link set {tap} master {bridge} txqueuelen 10000 up")
    hub = rig.subdirectory("line") / "hub"
    _start_filter(rig, space, "vde_switch", "--hub", "--tap", f"{near}-{far}", "--sock", str(hub))
    wait_until((hub / "ctl").exists, "vde_switch had started")
    ends = f"{hub}:tap://{far}-{near}"
    _start_filter(rig, space, "wirefilter", "-v", ends, "-d", str(milliseconds))


def plug(space: Namespace, bridge: str, host: Namespace, device: str) -> None:
    """Offloads are off, so that each packet is whole, and is lost or delayed by itself."""
    queues = "numrxqueues 1 numtxqueues 1"
    space.ip(f"link add {device} {queues} type veth peer name {device} netns {host.name} {queues}")
    space.ip(f"link set {device} master {bridge} up")
    space.run("ethtool", "-K", device, "tx", "off")
    host.run("ethtool", "-K", device, "tx", "off")
    host.ip(f"link set {device} up")


class Line:
    """Hosts join the `near` or the `far` bridge. All are on one /24, and see only the line."""

    def __init__(self, rig: Rig, megabits: int, round_trip_ms: int) -> None:
        self.space = rig.namespace("line")
        add_bridge(self.space, "near")
        add_bridge(self.space, "far")
        join_bridges(rig, self.space, "near", "far", round_trip_ms // 2)
        # The queue holds one round trip, the usual rule for a router.
        shape = f"root tbf rate {megabits}mbit burst 32k latency {round_trip_ms}ms"
        for tap in ("near-far", "far-near"):
            self.space.run("tc", "qdisc", "add", "dev", tap, *shape.split())

    def join(self, host: Namespace, bridge: str, device: str, address: str | None) -> None:
        plug(self.space, bridge, host, device)
        if address:
            host.ip(f"address add {address}/24 dev {device}")
            host.ip(f"route replace {address.rpartition('.')[0]}.0/24 dev {device} congctl cubic")
            host.run("sysctl", "-q", "net.ipv4.tcp_no_metrics_save=1")

    def lose(self, percent: int) -> None:
        """Of the TCP packets, in each direction, at random."""
        crossing = 'iifname { "near-far", "far-near" } ip protocol tcp'
        rule = f"{crossing} numgen random mod 100 < {percent} drop"
        self.space.run(
            "nft",
            "flush ruleset; add table bridge line; "
            "add chain bridge line loss { type filter hook forward priority 0; }; "
            + (f"add rule bridge line loss {rule}" if percent else ""),
        )
