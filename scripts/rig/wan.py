"""A subscriber's line between two segments, with a rate, a delay and loss."""

import subprocess

from .network import Namespace, Rig
from .process import wait_until


class Line:
    """Hosts join the `near` or the `far` bridge. All are on one /24, and see only the line."""

    def __init__(self, rig: Rig, megabits: int, round_trip_ms: int) -> None:
        self.rig, self.space = rig, rig.namespace("line")
        for bridge in ("near", "far"):
            self.space.ip(f"link add {bridge} type bridge")
            self.space.ip(f"tuntap add {bridge}-tap mode tap")
            self.space.ip(f"link set {bridge}-tap master {bridge} txqueuelen 10000 up")
            self.space.ip(f"link set {bridge} up")
            # The queue holds one round trip, the usual rule for a router.
            self.space.run(
                "tc",
                "qdisc",
                "add",
                "dev",
                f"{bridge}-tap",
                "root",
                "tbf",
                "rate",
                f"{megabits}mbit",
                "burst",
                "32k",
                "latency",
                f"{round_trip_ms}ms",
            )
        self._delay(round_trip_ms // 2)

    def _delay(self, milliseconds: int) -> None:
        """This kernel may lack netem, so the frames go through VDE's wirefilter."""
        directory = self.rig.subdirectory("line")
        hub = directory / "hub"
        self._start(["vde_switch", "--hub", "--tap", "near-tap", "--sock", str(hub)])
        wait_until((hub / "ctl").exists, "vde_switch had started")
        self._start(["wirefilter", "-v", f"{hub}:tap://far-tap", "-d", str(milliseconds)])

    def _start(self, words: list[str]) -> None:
        # Both tools stop when their input ends.
        process = subprocess.Popen(
            [str(word) for word in self.space.command("nice", "-n", "-10", *words)],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        self.rig.callback(process.wait)
        self.rig.callback(process.kill)

    def join(self, host: Namespace, bridge: str, device: str, address: str | None) -> None:
        """Offloads are off, so that each packet is lost or delayed by itself."""
        queues = "numrxqueues 1 numtxqueues 1"
        self.space.ip(
            f"link add {device} {queues} type veth peer name {device} netns {host.name} {queues}"
        )
        self.space.ip(f"link set {device} master {bridge} up")
        self.space.run("ethtool", "-K", device, "tx", "off")
        host.run("ethtool", "-K", device, "tx", "off")
        host.ip(f"link set {device} up")
        if address:
            host.ip(f"address add {address}/24 dev {device}")
            host.ip(f"route replace {address.rpartition('.')[0]}.0/24 dev {device} congctl cubic")
            host.run("sysctl", "-q", "net.ipv4.tcp_no_metrics_save=1")

    def lose(self, percent: int) -> None:
        """Of the TCP packets, in each direction, at random."""
        crossing = 'iifname { "near-tap", "far-tap" } ip protocol tcp'
        rule = f"{crossing} numgen random mod 100 < {percent} drop"
        self.space.run(
            "nft",
            "flush ruleset; add table bridge line; "
            "add chain bridge line loss { type filter hook forward priority 0; }; "
            + (f"add rule bridge line loss {rule}" if percent else ""),
        )
