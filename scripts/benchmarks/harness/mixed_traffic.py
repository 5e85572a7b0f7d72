"""The soak's objects, and subscribers who ask for them in many ways and check every byte."""

import http.client
import os
import random
import re
import sys
import time
from collections import Counter, defaultdict
from threading import Event

from rig.origin import body_of
from rig.process import RigError
from rig.servers import NginxOrigin
from rig.umbel import Umbel

from .user_agents import UserAgent

PAUSE, FIRST_DATE = 0.02, 1_700_000_000
TROUBLES_SHOWN = 5


def announce(what: str, node: Umbel) -> None:
    """Troubles and upsets are told as they come, so that one can be traced to the other."""
    sys.stderr.write(f"{time.strftime('%T')} {node.config['name']}: {what}\n")


class Catalogue:
    """Objects in the origin's `directory`. Any version of one is right until it has been purged,
    and no mix of two."""

    def __init__(self, origin: NginxOrigin, objects: int, directory: str = "") -> None:
        chance, self.origin, self.directory = random.Random(1), origin, directory
        self.sizes, self.versions = dict[str, int](), Counter[str]()
        self._purges = defaultdict[tuple[Umbel, str], list[tuple[float, int]]](list)
        for number in range(objects):
            largest = 6_000_000 if number % 100 == 7 else 700_000 if number % 10 == 3 else 30_000
            path = f"/{number % 10}/{number}{'.live' if number % 20 == 11 else ''}"
            self.sizes[path] = chance.randrange(largest // 5, largest)
            self.write(path)
        self.paths = list(self.sizes)

    def body(self, path: str, version: int) -> bytes:
        return body_of(f"{self.directory}{path} {version}", self.sizes[path])

    def write(self, path: str) -> None:
        file, draft = self.origin.root / self.directory / path[1:], self.origin.root / "draft"
        file.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(self.body(path, self.versions[path]))
        os.utime(draft, (0, FIRST_DATE + self.versions[path]))  # from which nginx makes the ETag
        draft.rename(file)

    def draw(self, chance: random.Random) -> str:
        return self.paths[int(len(self.paths) ** chance.random()) - 1]

    def change(self, path: str) -> None:
        self.versions[path] += 1
        self.write(path)

    def note_purge(self, node: Umbel, path: str, within: float = 0) -> None:
        """After so many seconds, the node may give no earlier version to a new request."""
        self._purges[node, path].append((time.monotonic() + within, self.versions[path]))

    def oldest_allowed(self, node: Umbel, path: str) -> int:
        now, purges = time.monotonic(), self._purges.get((node, path), [])
        return max((version for since, version in purges if since <= now), default=0)


def version_in(etag: str) -> int | None:
    date = re.fullmatch(r'"([0-9a-f]+)-[0-9a-f]+"', etag)
    return int(date[1], 16) - FIRST_DATE if date else None


class Subscriber:
    """It announces the first few requests that end in each bad way."""

    def __init__(self, catalogue: Catalogue, node: Umbel, agent: UserAgent, seed: int) -> None:
        self.catalogue, self.node, self.agent = catalogue, node, agent
        self.chance, self.outcomes = random.Random(seed), Counter[str]()

    def _choose_fields(self, path: str, manner: int) -> tuple[dict[str, str], slice]:
        chance, size = self.chance, self.catalogue.sizes[path]
        if manner < 3:
            first = chance.randrange(size)
            last = chance.randrange(first, size)
            return {"range": f"bytes={first}-{last}"}, slice(first, last + 1)
        if manner < 6:
            page = self.catalogue.paths[chance.randrange(5)]
            return {"referer": self.agent.base + page}, slice(size)
        return {"cache-control": "max-age=0"} if manner == 6 else {}, slice(size)

    def _ask(self, path: str) -> tuple[str, str]:
        """Gives the outcome, and what the cache said."""
        manner, oldest = self.chance.randrange(20), self.catalogue.oldest_allowed(self.node, path)
        fields, part = self._choose_fields(path, manner)
        status, given = self.agent.ask(path, fields)
        said, version = f"{status} {given.get('cache-status')}", version_in(given.get("etag", ""))
        if status not in (200, 206):
            return "failed", said
        if version is None or version < oldest:
            return "wrong" if version is None else "purged", said
        if manner == 7:
            return "left", said
        (got, has_ended), due = self.agent.read(), self.catalogue.body(path, version)[part]
        if has_ended:
            return "whole" if got == due else "wrong", said
        return "cut" if due.startswith(got) else "wrong", said

    def visit(self, path: str) -> None:
        try:
            outcome, said = self._ask(path)
        except (OSError, http.client.HTTPException, RigError) as error:
            outcome, said = "failed", repr(error)
        self.outcomes[outcome] += 1
        if outcome != "whole":
            self.agent.close()
        if outcome not in ("whole", "left") and self.outcomes[outcome] <= TROUBLES_SHOWN:
            announce(f"{outcome}: {self.agent.base}{path}: {said}", self.node)

    def browse(self, stop: Event) -> None:
        while not stop.wait(PAUSE):
            self.visit(self.catalogue.draw(self.chance))
        self.agent.close()

    def failures(self) -> int:
        return self.outcomes["failed"] + self.outcomes["cut"]
