"""Three real nodes in a pool behind one address, with a working set of 2.5 times one's memory.
Every body is checked. `of_one_big_cache` is the byte hit ratio against that of one node with all
the memory, on the same requests. `hot_local_share` is of the bytes of the hottest 1 % of objects
that were hits where they were asked for. `origin_copies` counts the fetches of new objects that are
asked for at every node at once. `failed_requests` is at two nodes, while the third is killed and
returns. `purge_seconds` is from the start of `umbelctl purge --everywhere` until each node has been
seen not to serve the object, which all had held."""

import argparse
import http.client
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import accumulate, cycle
from statistics import median
from typing import Callable, Iterable

from rig.mesh import SERVICE_ADDRESS, Mesh, Node
from rig.network import Rig
from rig.origin import FOR_A_DAY, Exchange, ScriptedOrigin, body_of
from rig.process import RigError, wait_until
from rig.umbel import FORWARD_PORT

from .harness.figures import Figures
from .harness.turns import add_count
from .harness.work import KIB, MIB

SUMMARY = "three nodes as one large cache: hit ratio, origin copies, hot objects and failures"
NODES, MEGABYTES, WORKING_SET = 3, 64, 2.5
SMALLEST, LARGEST, ZIPF = 8 * KIB, 152 * KIB, 0.9
CONNECTIONS, REQUESTS_PER_CONNECTION = 6, 10
NEW_OBJECTS, ASKERS_PER_NODE, ORIGIN_DELAY = 50, 4, 0.02
PURGES, HITS_WHEN_HELD = 9, 20


class Catalogue:
    """Objects in the order of their popularity, and their origin."""

    def __init__(self, rig: Rig, address: str) -> None:
        self.rig, self.origin = rig, ScriptedOrigin(rig, (address, 0))
        self.random, self.sizes = random.Random(1), dict[str, int]()
        self.body = cache(lambda path: body_of(path, self.sizes[path]))
        while sum(self.sizes.values()) < WORKING_SET * MEGABYTES * MIB:
            self.add(f"/{len(self.sizes)}")
        self.paths = list(self.sizes)
        self.weights = list(accumulate(rank**-ZIPF for rank in range(1, len(self.paths) + 1)))

    def add(self, path: str, delay: float = 0) -> str:
        def respond(exchange: Exchange) -> None:
            time.sleep(delay)
            exchange.respond(self.body(path), FOR_A_DAY, 'ETag: "1"')

        self.sizes[path] = self.random.randint(SMALLEST, LARGEST)
        self.origin.handlers[path] = respond
        return path

    def draw(self, count: int) -> list[str]:
        return self.random.choices(self.paths, cum_weights=self.weights, k=count)

    def bytes_of(self, paths: Iterable[str]) -> int:
        return sum(self.sizes[path] for path in paths)

    def ask(self, address: str, paths: list[str]) -> list[str]:
        """On one connection. Gives those that were hits at the node itself."""
        client, hits = http.client.HTTPConnection(address, FORWARD_PORT, timeout=10), []
        with self.rig.outside.entered():
            client.connect()
        for path in paths:
            client.request("GET", self.origin.url(path))
            response = client.getresponse()
            if response.status != 200:
                raise http.client.HTTPException(f"{path} was answered with {response.status}")
            if response.read() != self.body(path):
                raise RigError(f"{path} was wrong")
            if response.headers.get_all("Cache-Status", [""])[-1].endswith("; hit"):
                hits.append(path)
        client.close()
        return hits

    def play(self, address: str, paths: list[str]) -> tuple[float, list[str]]:
        """Gives the byte hit ratio, and the local hits."""
        step, seen = REQUESTS_PER_CONNECTION, len(self.origin.seen)
        visits = [paths[at:at + step] for at in range(0, len(paths), step)]
        with ThreadPoolExecutor(CONNECTIONS) as clients:
            hits = [hit for each in clients.map(partial(self.ask, address), visits) for hit in each]
        missed = self.bytes_of(exchange.target for exchange in self.origin.seen[seen:])
        return 1 - missed / self.bytes_of(paths), hits


def hit_ratios(catalogue: Catalogue, big: Node, requests: int) -> Figures:
    warming, measured = catalogue.draw(requests), catalogue.draw(requests)
    ratios, hot = [], set(catalogue.paths[:len(catalogue.paths) // 100])
    for address in (big.link.cache, SERVICE_ADDRESS):
        catalogue.play(address, warming)
        ratio, hits = catalogue.play(address, measured)
        ratios.append(ratio)
    asked = catalogue.bytes_of(path for path in measured if path in hot)
    return {
        "big_byte_hit_ratio": ratios[0],
        "byte_hit_ratio": ratios[1],
        "of_one_big_cache": ratios[1] / ratios[0],
        "hot_local_share": catalogue.bytes_of(path for path in hits if path in hot) / asked,
        "local_share": catalogue.bytes_of(hits) / catalogue.bytes_of(measured),
    }


def origin_copies(catalogue: Catalogue, nodes: list[Node]) -> float:
    addresses, seen = [node.link.cache for node in nodes] * ASKERS_PER_NODE, catalogue.origin.seen
    before = len(seen)
    with ThreadPoolExecutor(len(addresses)) as clients:
        for number in range(NEW_OBJECTS):
            path = catalogue.add(f"/new/{number}", ORIGIN_DELAY)
            list(clients.map(partial(catalogue.ask, paths=[path]), addresses))
    return (len(seen) - before) / NEW_OBJECTS


def purge_seconds(catalogue: Catalogue, nodes: list[Node]) -> Figures:
    times = []
    for path, told in zip(catalogue.paths[:PURGES], cycle(nodes)):
        for node in nodes:
            hits = [path] * HITS_WHEN_HELD
            wait_until(lambda: catalogue.ask(node.link.cache, hits) == hits, "it was held")
        catalogue.sizes[path] += 1
        catalogue.body.cache_clear()
        began = time.monotonic()
        told.ctl("purge", "--everywhere", catalogue.origin.url(path))
        for node in nodes:
            catalogue.ask(node.link.cache, [path])  # which fails if it is the old body
        times.append(time.monotonic() - began)
    return {"purge_seconds": median(times), "slowest_purge_seconds": max(times)}


def through_a_death(catalogue: Catalogue, nodes: list[Node], requests: int) -> Figures:
    """The clients use the other nodes' own addresses, so that the router moves none of them."""
    *others, victim = nodes
    counts, waits, is_over = Counter[str](), [0.0], threading.Event()

    def keep_asking(node: Node) -> None:
        while not is_over.is_set():
            began = time.monotonic()
            try:
                catalogue.ask(node.link.cache, catalogue.draw(1))
            except (OSError, http.client.HTTPException):
                counts["failed"] += 1
            waits.append(time.monotonic() - began)

    def go_on_after(condition: Callable[[], bool], what: str) -> None:
        wait_until(condition, what)
        until = len(waits) + requests
        wait_until(lambda: len(waits) > until, "the clients had gone on", 120)

    def finds_victim(state: str) -> bool:
        return all(node.ctl("pool")["members"][-1]["state"] == state for node in others)

    with ThreadPoolExecutor(CONNECTIONS) as clients:
        asking = [clients.submit(keep_asking, node) for node in others * (CONNECTIONS // 2)]
        try:
            go_on_after(lambda: True, "the clients had begun")
            victim.daemon.kill()
            go_on_after(lambda: finds_victim("out"), "the others had passed it over")
            victim.start()
            go_on_after(lambda: finds_victim("in"), "the others had taken it back")
        finally:
            is_over.set()
        for each in asking:
            each.result()
    stats = victim.stats()
    return {
        "failed_requests": counts["failed"],
        "slowest_seconds": max(waits),
        "refilled_from_members": stats["peer_hits"],
        "refilled_from_origin": stats["origin_requests"],
    }


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_count(parser, "--requests", 20000, range(600, 10**7), "to warm up, and again to measure")


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    mesh = Mesh(rig)
    nodes = mesh.pool(NODES, cache={"memory": f"{MEGABYTES}M"}, digest={"period": "1s"})
    mesh.spread_over(nodes)
    big = mesh.node(cache={"memory": f"{NODES * MEGABYTES}M"})
    big.start()
    catalogue = Catalogue(rig, nodes[0].link.outside)
    figures = hit_ratios(catalogue, big, arguments.requests)
    big.daemon.stop()
    figures["origin_copies"] = origin_copies(catalogue, nodes)
    figures |= purge_seconds(catalogue, nodes)
    return figures | through_a_death(catalogue, nodes, arguments.requests // 10)
