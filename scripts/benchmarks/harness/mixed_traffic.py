"""The soak's objects, and subscribers who ask for them in many ways and check every byte."""

import http.client
import os
import random
from collections import Counter
from threading import Event

from rig.origin import body_of
from rig.overlay import Overlay
from rig.umbel import Umbel

OBJECTS, PAUSE, FIRST_DATE = 2000, 0.02, 1_700_000_000


class Catalogue:
    """Several times what memory holds. Any version of an object is right, and no mix of two."""

    def __init__(self, overlay: Overlay) -> None:
        chance, self.origin = random.Random(1), overlay.origin
        self.sizes, self.versions = dict[str, int](), Counter[str]()
        for number in range(OBJECTS):
            largest = 6_000_000 if number % 100 == 7 else 700_000 if number % 10 == 3 else 30_000
            path = f"/{number % 10}/{number}{'.live' if number % 20 == 11 else ''}"
            self.sizes[path] = chance.randrange(largest // 5, largest)
            self.write(path)
        self.paths = list(self.sizes)

    def body(self, path: str, version: int) -> bytes:
        return body_of(f"{path} {version}", self.sizes[path])

    def write(self, path: str) -> None:
        file, draft = self.origin.root / path[1:], self.origin.root / "draft"
        file.parent.mkdir(exist_ok=True)
        draft.write_bytes(self.body(path, self.versions[path]))
        os.utime(draft, (0, FIRST_DATE + self.versions[path]))  # from which nginx makes the ETag
        draft.rename(file)

    def draw(self, chance: random.Random) -> str:
        return self.paths[int(OBJECTS ** chance.random()) - 1]

    def change(self, chance: random.Random) -> str:
        path = self.draw(chance)
        self.versions[path] += 1
        self.write(path)
        return path

    def has(self, path: str, etag: str, part: slice, got: bytes) -> bool:
        version = int(etag.strip('"').partition("-")[0], 16) - FIRST_DATE
        return got == self.body(path, version)[part]


class Subscriber:
    def __init__(self, catalogue: Catalogue, node: Umbel, seed: int) -> None:
        self.catalogue, self.node, self.chance = catalogue, node, random.Random(seed)
        self.client = http.client.HTTPConnection(*node.proxy, timeout=20)
        self.outcomes = Counter[str]()

    def ask(self) -> str:
        catalogue, chance, fields = self.catalogue, self.chance, {}
        path, manner = catalogue.draw(chance), chance.randrange(20)
        part = slice(0, catalogue.sizes[path])
        if manner < 3:
            start = chance.randrange(part.stop)
            part = slice(start, chance.randrange(start, part.stop) + 1)
            fields["Range"] = f"bytes={part.start}-{part.stop - 1}"
        elif manner < 6:
            fields["Referer"] = catalogue.origin.url(catalogue.paths[chance.randrange(5)])
        elif manner == 6:
            fields["Cache-Control"] = "max-age=0"
        self.client.request("GET", catalogue.origin.url(path), headers=fields)
        response = self.client.getresponse()
        if manner == 7 or response.status not in (200, 206):
            self.client.close()
            return "left" if response.status == 200 else "failed"
        try:
            got, outcome = response.read(), "whole"
        except http.client.IncompleteRead as cut:
            got, outcome, part = (
                cut.partial,
                "cut",
                slice(part.start, part.start + len(cut.partial)),
            )
            self.client.close()
        return outcome if catalogue.has(path, response.headers["ETag"], part, got) else "wrong"

    def browse(self, stop: Event) -> Counter[str]:
        while not stop.wait(PAUSE):
            try:
                self.outcomes[self.ask()] += 1
            except (OSError, http.client.HTTPException):
                self.outcomes["failed"] += 1
                self.client.close()
        self.client.close()
        return self.outcomes

    def failures(self) -> int:
        return self.outcomes["failed"] + self.outcomes["cut"]
