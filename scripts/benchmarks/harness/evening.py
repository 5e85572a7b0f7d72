"""The requests of an evening at an ISP, as lists for umbel-load. They are the same in every run."""

import itertools
import random
from dataclasses import dataclass
from pathlib import Path
from typing import Callable, Iterable

from .work import KIB, MIB

ZIPF = 0.9
MISSED_SHARE, H2_SHARE, CLOSING_SHARE = 0.1, 0.5, 0.05
DOWNLOADS, DOWNLOAD_BYTES = "/downloads/", 256 * MIB
REQUESTS_PER_SECOND = 1600  # which come to about 1 GB


@dataclass(frozen=True)
class Item:
    path: str
    size: int
    part: range | None = None

    @property
    def length(self) -> int:
        return len(self.part) if self.part else self.size

    def line(self) -> str:
        part = f" range={self.part[0]}-{self.part[-1]}" if self.part else ""
        return f"{self.path} {self.size}{part}"


def segment(number: int, chance: random.Random) -> Item:
    return Item(f"/video/{number // 100}/1080p/{number}.m4s", chance.randint(10**6, 4 * 10**6))


def manifest(number: int, chance: random.Random) -> Item:
    return Item(f"/video/{number}/index.m3u8", chance.randint(2 * KIB, 8 * KIB))


def download(number: int, chance: random.Random) -> Item:
    """Whole MiB, as the updaters of games and systems ask."""
    file, start = divmod(number * MIB, DOWNLOAD_BYTES)
    return Item(f"{DOWNLOADS}{file}.pak", DOWNLOAD_BYTES, range(start, start + MIB))


def small_object(number: int, chance: random.Random) -> Item:
    return Item(f"/static/{number}.webp", round(KIB * 100 ** chance.random()))


@dataclass(frozen=True)
class Kind:
    make: Callable[[int, random.Random], Item]
    share: float  # of the requests
    stocked: int


KINDS = [
    Kind(segment, 0.20, 500),
    Kind(manifest, 0.20, 200),
    Kind(download, 0.15, 512),
    Kind(small_object, 0.45, 4000),
]


class Evening:
    def __init__(self) -> None:
        chance = random.Random(0)
        self._stocked = {
            kind: [kind.make(number, chance) for number in range(kind.stocked)] for kind in KINDS
        }
        for items in self._stocked.values():
            chance.shuffle(items)
        self.stock = [item for items in self._stocked.values() for item in items]
        chance.shuffle(self.stock)

    def requests(self, turn: int, seconds: int) -> list[Item]:
        """Those that miss are for objects that no other turn asks for."""
        chance, items = random.Random(turn), []
        for kind, stocked in self._stocked.items():
            count = round(kind.share * REQUESTS_PER_SECOND * seconds)
            missed = round(count * MISSED_SHARE)
            weights = [(rank + 1) ** -ZIPF for rank in range(len(stocked))]
            items += chance.choices(stocked, weights, k=count - missed)
            # Far apart, so that no two are ranges of one download.
            numbers = itertools.count((turn + 1) * 10**9, 1001)
            items += [kind.make(next(numbers), chance) for _ in range(missed)]
        chance.shuffle(items)
        return items


def write_list(path: Path, items: Iterable[Item]) -> None:
    chance = random.Random(1)
    with path.open("w") as file:
        for item in items:
            version = " h2" if chance.random() < H2_SHARE else ""
            ending = " close" if chance.random() < CLOSING_SHARE else ""
            print(item.line() + version + ending, file=file)
