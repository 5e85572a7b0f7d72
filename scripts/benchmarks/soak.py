"""Four real nodes with every feature on, under mixed traffic whose every byte is checked. Every few
seconds comes a reload, a purge, a changed object, loss, a drain, or a killed process. One node is
never killed. `memory_growth` is the private memory of its two planes in the last sixth of the time,
over that in the fourth. `leaked_buffers` is all that any node still holds once the traffic has
ended: blocks of buffers, pins on pages, and holds on bodies."""

import argparse
import os
import random
import re
import signal
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from statistics import mean
from threading import Event

from rig.community import await_unity
from rig.mesh import ICP_PORT, Node
from rig.network import Rig
from rig.overlay import Overlay, await_joined
from rig.process import RigError, private_bytes, run, wait_until
from rig.umbel import Umbel

from .harness.figures import Figures
from .harness.mixed_traffic import Catalogue, Subscriber
from .harness.turns import add_count

SUMMARY = "30 minutes of checked traffic, with every feature on and much going wrong"
SUBSCRIBERS, UPSET_EVERY, BLOCK_BYTES = 6, 3, 1984
COVERED = ("cache_hit", "disk_hit", "peer_hits", "overlay_hits", "multicast_received", "hints_used")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_count(parser, "--minutes", 30, range(1, 100_000), "of traffic")
    add_count(parser, "--seed", 1, range(1 << 32), "of the traffic and the upsets")


def turn_everything_on(overlay: Overlay) -> None:
    pump, steady, loner, parent = (overlay.node() for _ in range(4))
    pumps = [{"name": pump.config["name"], "hosts": [overlay.origin.listen[0]]}]
    overlay.mesh.snoop()
    for node in overlay.nodes:
        role = {parent: "parent", loner: "none"}.get(node, "child")
        node.configure(
            privileges={"user": "nobody"},
            cache={"memory": "48M", "keep": False},
            disk=[{"path": str(node.directory / "disk"), "size": "128M"}],
            hashing={"engine": "nic"},
            log={"access": str(node.directory / "access.log")},
            metrics={"listen": "127.0.0.1"},
            host={"device": "umbel0"},
            service={"beacon": "umbel-up"},
            icp={"port": ICP_PORT},
            digest={"period": "5s"},
            community={"role": role, "address": node.address, "fetch": "direct"},
            routing={"address": node.address},
            multicast={"interface": f"kernel{node.number}", "popular": 20, "heavy": 5, "light": 1},
        )
        if role == "child":
            node.configure(community={"parent": parent.kernel_address})
    pump.configure(peers=[steady.as_peer()], multicast={"pump": True}, routing={"level": "egress"})
    steady.configure(
        peers=[pump.as_peer("icp")],
        multicast={"filter": True, "pumps": pumps},
        routing={"level": "client"},
    )
    run("chown", "-R", "nobody", overlay.operator.directory, *(n.directory for n in overlay.nodes))


class Upsets:
    def __init__(self, overlay: Overlay, catalogue: Catalogue, seed: int) -> None:
        self.overlay, self.catalogue, self.chance = overlay, catalogue, random.Random(seed)
        self.mortal = [node for node in overlay.nodes if node is not overlay.nodes[1]]
        self.kinds: list[Callable[[], None]] = [self.reload, self.purge, self.change, self.lose]
        self.kinds += [self.drain, self.kill_data_plane, self.kill_control_plane, self.kill_node]

    def any_node(self) -> Node:
        return self.chance.choice(self.overlay.nodes[:3])

    def reload(self) -> None:
        node = self.any_node()
        node.configure(cache={"policy": self.chance.choice(["auto", "lru", "gdsf", "s3fifo"])})
        node.ctl("reload")

    def purge(self) -> None:
        self.any_node().ctl("purge", self.overlay.origin.url(f"/{self.chance.randrange(10)}/1*"))

    def change(self) -> None:
        url = self.overlay.origin.url(self.catalogue.change(self.chance))
        with suppress(RigError):  # a member that has just restarted may not have joined yet
            self.any_node().ctl("purge", "--everywhere", url)

    def lose(self, percent: int | None = None) -> None:
        percent = self.chance.choice([0, 0, 1, 2]) if percent is None else percent
        chain = "chain {0} {{ type filter hook {0} priority 0; numgen random mod 100 < {1} drop; }}"
        chains = "; ".join(chain.format(hook, percent) for hook in ("input", "output"))
        table = f"table ip loss {{ {chains}; }}" if percent else ""
        self.overlay.rig.outside.run("nft", f"flush ruleset; {table}")

    def drain(self) -> None:
        node = self.any_node()
        with suppress(RigError):  # the subscribers keep coming
            node.ctl("drain", "--seconds", 1)
        node.ctl("resume")

    def kill_plane(self, plane: str) -> None:
        node = self.chance.choice(self.mortal)
        before = node.ctl("status")[plane]
        os.kill(before["pid"], signal.SIGKILL)
        wait_until(lambda: not Path(f"/proc/{before['pid']}").exists(), "it had died")
        node.daemon.wait_until(node.is_ready, "it was back", period=0.1)

    def kill_data_plane(self) -> None:
        self.kill_plane("dataplane")

    def kill_control_plane(self) -> None:
        self.kill_plane("control")

    def kill_node(self) -> None:
        node = self.chance.choice(self.mortal)
        node.daemon.kill()
        node.start()


def private_kibibytes(node: Umbel) -> int:
    status = node.ctl("status")
    return sum(private_bytes(status[plane]["pid"]) for plane in ("dataplane", "control")) >> 10


def still_held(node: Umbel) -> int:
    held, blocks = node.ctl("holdings"), -(-node.stats()["buffer_bytes"] // BLOCK_BYTES)
    return int(blocks + held["holds"] + max(held["pins"] - held["lanes"], 0))


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    overlay = Overlay(rig, skip_near_origins=False, check=0.1)
    turn_everything_on(overlay)
    pump, steady, loner, parent = overlay.start(4)
    await_unity([pump, steady, parent])
    catalogue, stop, memory = Catalogue(overlay), Event(), list[int]()
    upsets, deadline = Upsets(overlay, catalogue, arguments.seed), time.monotonic()
    subscribers = [
        Subscriber(catalogue, overlay.nodes[n % 3], arguments.seed + n) for n in range(SUBSCRIBERS)
    ]
    with rig.outside.entered(), ThreadPoolExecutor(SUBSCRIBERS) as threads:
        running = [threads.submit(each.browse, stop) for each in subscribers]
        deadline += arguments.minutes * 60
        try:
            while not stop.wait(UPSET_EVERY) and time.monotonic() < deadline:
                upsets.kinds[len(memory) % len(upsets.kinds)]()
                memory.append(private_kibibytes(steady))
        finally:
            stop.set()
            upsets.lose(0)
        outcomes = sum((each.result() for each in running), Counter[str]())
    for node in overlay.nodes:
        await_joined(node)
    with suppress(RigError):
        wait_until(lambda: not any(map(still_held, overlay.nodes)), "all was let go", 150, 0.5)
    sixth, logs = max(len(memory) // 6, 1), "".join(node.daemon.output() for node in overlay.nodes)
    return {
        "requests": outcomes.total(),
        "wrong_bodies": outcomes["wrong"],
        "leaked_buffers": sum(map(still_held, overlay.nodes)),
        "crashes": len(re.findall(r"died of SIG(?!KILL)|stopped responding|exited with", logs)),
        "memory_growth": mean(memory[-sixth:]) / mean(memory[3 * sixth:4 * sixth]),
        "memory_mebibytes": memory[-1] / 1024,
        "upsets": len(memory),
        "failed_share": (outcomes["failed"] + outcomes["cut"]) / outcomes.total(),
        "failed_at_steady_node": sum(
            each.failures() for each in subscribers if each.node is steady
        ),
        **{name: sum(node.stats()[name] for node in overlay.nodes) for name in COVERED},
    }
