"""The study of the Cooperative Web Cache. Real nodes on lines of 9.3 Mb/s down and 2.2 up, 20 ms
apart and 114 ms from the origin, load a page one after another: with no overlay, then with the
basic strategy, with miss avoidance, and with preloading too. Those never leave a slow holder, as
the paper's do not; `racing` has all of the defaults, and does. `direct` is a Linux client on such a
line, with no cache. One more node then starts afresh for each load, with all the others there, or
just after a tenth of them have been cut off without a FIN. Last, it fetches a large object from one
holder and from four, whose lines take 20 Mb/s up."""

import argparse
import time
from statistics import mean, median

from rig.mesh import Node
from rig.network import Rig
from rig.overlay import Overlay, await_joined
from rig.process import RigError, wait_until

from .harness.browser import Page
from .harness.chart import line_chart
from .harness.figures import Figures
from .harness.turns import add_count

SUMMARY = "the overlay's page loads, departures and chunking, on slow lines"
PRAGUE, PEERS_MS, ORIGIN_MS = (9.3, 2.2), 20, 114
SATURATED_AT = 8
STRATEGIES = {
    "basic": ("false", "false"),
    "miss_avoidance": ("true", "false"),
    "preloading": ("true", "true"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_count(parser, "--nodes", 10, range(4, 51), "that load the page")
    add_count(parser, "--resources", 100, range(3, 257), "of the page")
    add_count(parser, "--connections", 4, range(1, 33), "of the browser, to load as in the paper")
    add_count(parser, "--rounds", 3, range(1, 21), "of direct loads, and of departures")
    add_count(parser, "--mebibytes", 24, range(2, 49), "of the large object")


def chart(figures: Figures) -> str:
    lines = {
        name.replace("_", " "): [figures[key] for key in figures if key.startswith(f"{name}_at_")]
        for name in ("no_overlay", *STRATEGIES, "racing")
    }
    return line_chart("Seconds to load the page, by order of arrival", lines)


class Study:
    def __init__(self, rig: Rig, arguments: argparse.Namespace) -> None:
        self.arguments, self.overlay = arguments, Overlay(rig, PEERS_MS, ORIGIN_MS)
        mesh = self.overlay.mesh
        self.linux, linux_address = mesh.host()
        for _ in range(arguments.nodes + 1):
            self.overlay.node().configure(cache={"memory": "128M", "hugepages": "off"})
        *self.nodes, self.newcomer = self.overlay.start(arguments.nodes + 1)
        mesh.shape(self.overlay.origin.listen[0], 100, 100)
        for address in [linux_address, *(node.kernel_address for node in self.overlay.nodes)]:
            mesh.shape(address, *PRAGUE)

    def page(self, name: str) -> Page:
        return Page(self.overlay, name, self.arguments.resources)

    def load(self, page: Page, node: Node, connections: int = 0) -> float:
        outside = self.overlay.rig.outside
        return page.load(outside, node.proxy, connections or self.arguments.connections)

    def load_directly(self, page: Page, connections: int) -> float:
        rounds, origin = range(self.arguments.rounds), self.overlay.origin.listen
        return median(page.load(self.linux, origin, connections) for _ in rounds)

    def set_all(self, key: str, value: str) -> None:
        for node in self.nodes:
            node.ctl("set", key, value)

    def without_overlay(self) -> list[float]:
        self.set_all("overlay.networks", '""')
        page = self.page("plain")
        seconds = [self.load(page, node) for node in self.nodes]
        self.set_all("overlay.networks", self.overlay.mesh.backbone.network)
        self.restart_newcomer()
        for node in self.nodes:
            await_joined(node)
        return seconds

    def in_turn(self, page: Page) -> tuple[list[float], float]:
        """The seconds of each, and the share of static bytes that the origin was then spared."""
        seconds, sent, url = [], [], page.url(page.document)

        def offers_all(node: Node) -> bool:
            joined = node.ctl("overlay")["groups"]["largest"]
            return any((each["url"], each["resources"]) == whole for each in joined)

        whole = (url, page.static_resources)
        for node in self.nodes:
            seconds.append(self.load(page, node))
            wait_until(lambda: offers_all(node), "it had joined the page's group", period=0.1)
            sent.append(self.overlay.origin.body_bytes_sent(page.static))
        return seconds, 1 - (sent[-1] - sent[0]) / page.static_bytes / (len(sent) - 1)

    def restart_newcomer(self) -> Node:
        self.newcomer.daemon.stop()
        self.newcomer.launch()
        await_joined(self.newcomer)
        return self.newcomer

    def departures(self, page: Page) -> Figures:
        healthy, after, count = [], [], -(-len(self.nodes) // 10)
        for turn in range(self.arguments.rounds):
            healthy.append(self.load(page, self.restart_newcomer()))
            self.restart_newcomer()
            leaving = (self.nodes[1:] * (turn + 1))[turn * count:][:count]
            for node in leaving:
                self.overlay.mesh.connect(node, False)
            after.append(self.load(page, self.newcomer))
            for node in leaving:
                self.overlay.mesh.connect(node, True)
        return {"healthy_seconds": mean(healthy), "departure_slowdown": mean(after) / mean(healthy)}

    def from_holders(self, count: int) -> float:
        path, mesh = f"/large/{count}", self.overlay.mesh
        self.overlay.offer(path, self.arguments.mebibytes << 20)
        for node in self.overlay.nodes:
            mesh.shape(node.kernel_address, 200, 200)
        for node in self.nodes[:count]:
            self.overlay.hold(node, path)
        for node in self.nodes[:count]:
            mesh.shape(node.kernel_address, 200, 20)
        self.restart_newcomer().ctl("set", "overlay.check", "0")
        sent, began = self.overlay.origin.body_bytes_sent(path), time.monotonic()
        self.overlay.fetch(self.newcomer, path)
        seconds = time.monotonic() - began
        if self.overlay.origin.body_bytes_sent(path) != sent:
            raise RigError("the origin gave some of the large object")
        return seconds


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    study, pages, offloads = Study(rig, arguments), {}, []
    direct = study.load_directly(study.page("direct"), arguments.connections)
    loads = {"no_overlay": study.without_overlay()}
    for name, (avoids, preloads) in STRATEGIES.items():
        study.set_all("overlay.miss_avoidance", avoids)
        study.set_all("overlay.preload", preloads)
        pages[name] = study.page(name)
        loads[name], offload = study.in_turn(pages[name])
        offloads.append(offload)
    study.set_all("overlay.race", "true")
    loads["racing"], racing_offload = study.in_turn(study.page("racing"))
    page, saturated = pages["preloading"], min(SATURATED_AT, arguments.nodes - 1)
    six = study.load(page, study.restart_newcomer(), 6) / study.load_directly(page, 6)
    figures = {
        "direct_seconds": direct,
        "static_offload": min(offloads),
        "racing_offload": racing_offload,
        "worst_node_vs_direct": max(loads["racing"]) / direct,
        "first_vs_direct": loads["miss_avoidance"][0] / direct,
        "preload_vs_direct": mean(loads["preloading"][saturated:]) / direct,
        "preload_vs_direct_on_6_connections": six,
        **study.departures(page),
        "four_holders_vs_one": study.from_holders(1) / study.from_holders(4),
    }
    for name, seconds in loads.items():
        figures |= {f"{name}_at_{place}": each for place, each in enumerate(seconds, 1)}
    return figures
