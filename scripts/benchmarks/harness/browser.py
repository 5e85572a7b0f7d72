"""The page of the overlay's study, and a browser that loads it."""

import http.client
import random
import time
from concurrent.futures import ThreadPoolExecutor
from queue import Empty, SimpleQueue

from rig.network import Namespace
from rig.overlay import Overlay
from rig.process import RigError
from rig.servers import Endpoint

# The paper gives no size. Its table 3 implies this: 4.3 s at 22.2 Mb/s, and 6.3 s at 9.3.
BYTES_PER_RESOURCE = 40_000


class Page:
    """A document and its resources, of which every tenth may not be stored."""

    def __init__(self, overlay: Overlay, name: str, resources: int) -> None:
        chance = random.Random(1)
        weights = [chance.lognormvariate(0, 1) for _ in range(resources)]
        self.url = overlay.origin.url
        self.static, self.document = f"/{name}/static/", f"/{name}/static/index.html"
        self.bodies = {self.document: overlay.offer(self.document, BYTES_PER_RESOURCE // 2)}
        for number, weight in enumerate(weights):
            path = f"/{name}/{number}.live" if number % 10 == 9 else f"{self.static}{number}"
            size = int(weight / sum(weights) * resources * BYTES_PER_RESOURCE)
            self.bodies[path] = overlay.offer(path, size)
        stored = [body for path, body in self.bodies.items() if path.startswith(self.static)]
        self.static_bytes, self.static_resources = sum(map(len, stored)), len(stored) - 1

    def load(self, space: Namespace, server: Endpoint, connections: int) -> float:
        """The seconds until it has the document and then all of its resources, each checked."""
        wanted = SimpleQueue[str]()
        for path in list(self.bodies)[1:]:
            wanted.put(path)

        def fetch(client: http.client.HTTPConnection, path: str, **fields: str) -> None:
            client.request("GET", self.url(path), headers=fields)
            if client.getresponse().read() != self.bodies[path]:
                raise RigError(f"{path} was wrong")

        def fetch_resources(client: http.client.HTTPConnection) -> None:
            try:
                while True:
                    fetch(client, wanted.get_nowait(), Referer=self.url(self.document))
            except Empty:
                client.close()

        clients = [http.client.HTTPConnection(*server, timeout=60) for _ in range(connections)]
        with space.entered(), ThreadPoolExecutor(connections) as threads:
            began = time.monotonic()
            fetch(clients[0], self.document, Accept="text/html")
            list(threads.map(fetch_resources, clients))
            return time.monotonic() - began
