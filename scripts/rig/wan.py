"""Links with a delay, and a subscriber's line that also has a rate and loss."""

import socket
import subprocess
from pathlib import Path

from .network import Namespace, Rig
from .process import RigError, wait_until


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


def join_bridges(rig: Rig, space: Namespace, near: str, far: str, milliseconds: float) -> Path:
    """By taps named NEAR-FAR and FAR-NEAR, with this delay each way. This kernel may lack netem, so
    the frames go through VDE's wirefilter. Gives that one's management socket."""
    for bridge, tap in ((near, f"{near}-{far}"), (far, f"{far}-{near}")):
        space.ip(f"tuntap add {tap} mode tap")
        space.ip(f"link set {tap} master {bridge} txqueuelen 10000 up")
    hub = rig.subdirectory("line") / "hub"
    _start_filter(rig, space, "vde_switch", "--hub", "--tap", f"{near}-{far}", "--sock", str(hub))
    wait_until((hub / "ctl").exists, "vde_switch had started")
    ends = f"{hub}:tap://{far}-{near}"
    console = hub.with_name("console")
    _start_filter(rig, space, "wirefilter", "-v", ends, "-d", str(milliseconds), "-M", str(console))
    return console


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
        self.megabits, self.round_trip_ms = megabits, round_trip_ms
        self._console = join_bridges(rig, self.space, "near", "far", round_trip_ms // 2)
        self.buffer(1)  # the usual rule for a router

    def buffer(self, round_trips: int) -> None:
        latency = round_trips * self.round_trip_ms
        shape = f"root tbf rate {self.megabits}mbit burst 32k latency {latency}ms"
        for tap in ("near-far", "far-near"):
            self.space.run("tc", "qdisc", "replace", "dev", tap, *shape.split())

    def join(
        self, host: Namespace, bridge: str, device: str, address: str | None, control: str = "cubic"
    ) -> None:
        plug(self.space, bridge, host, device)
        if address:
            network = f"{address.rpartition('.')[0]}.0/24"
            host.ip(f"address add {address}/24 dev {device}")
            host.ip(f"route replace {network} dev {device} congctl {control}")
            host.run("sysctl", "-q", "net.ipv4.tcp_no_metrics_save=1")

    def _drop(self, match: str) -> None:
        self.space.run(
            "nft",
            "flush ruleset; add table bridge line; "
            "add chain bridge line loss { type filter hook forward priority 0; }; "
            + (f"add rule bridge line loss ip protocol tcp {match} drop" if match else ""),
        )

    def lose(self, percent: int) -> None:
        """Of the TCP packets, in each direction, at random. It ends any policing."""
        crossing = 'iifname { "near-far", "far-near" }'
        self._drop(f"{crossing} numgen random mod 100 < {percent}" if percent else "")

    def police(self, megabits: int) -> None:
        """What goes to the far side, in place of any loss. The bucket holds a second's worth."""
        rate = megabits * 125_000
        self._drop(f'iifname "far-near" limit rate over {rate} bytes/second')

    def jitter(self, milliseconds: int) -> None:
        """Each frame's delay is its own, up to this much either side of the usual one."""
        one_way, keeps_order = self.round_trip_ms // 2, int(not milliseconds)
        with socket.socket(socket.AF_UNIX) as console:
            console.settimeout(10)
            wait_until(lambda: console.connect_ex(str(self._console)) == 0, "wirefilter listened")
            for command in (f"delay {one_way}+{milliseconds}", f"fifo {keeps_order}"):
                console.sendall(f"{command}\n".encode())
                answer = b""
                while b"1000 Success" not in answer:
                    if not (more := console.recv(4096)):
                        raise RigError(f"wirefilter refused {command}: {answer!r}")
                    answer += more
