"""An overlay of real control planes without data planes, on one loopback. Each holds an object of
its own, and one for each round that all hold. A round begins when all can be found. A tenth are
killed, and as many new ones start. At once, each survivor's object is looked up by another, drawn
by lot: `lookups_found` is the share that name the holder within timeouts.overlay. Then one purges
that round's object everywhere: `invalidation_seconds` is the longest of the rounds, from starting
umbelctl until the last holder is seen to have lost it."""

import argparse
import json
import random
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from statistics import median
from typing import Any

from rig.network import Link, Rig
from rig.process import RigError, wait_until
from rig.trust import Operator
from rig.umbel import Umbel

from .harness.figures import PROGRAMS, Figures
from .harness.turns import add_count

SUMMARY = "overlay look-ups and invalidations among 50 members that come and go"
FIRST_PORT, DEADLINE_US, ANSWERS_ARE_REUSED_FOR = 4000, 500_000, 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_count(parser, "--members", 50, range(3, 201), "at a time")
    add_count(parser, "--rounds", 5, range(1, 51), "of churn")


def shared_url(turn: int) -> str:
    return f"http://example.com/shared/{turn}"


class Member(Umbel):
    def __init__(self, rig: Rig, operator: Operator, number: int, rounds: int) -> None:
        super().__init__(rig, Link("none", f"198.19.{number % 250}"), name=f"member{number}")
        self.url = f"http://example.com/own/{number}"
        self.configure(
            cache={"memory": "8M"},
            trust=operator.issue(self.config["name"]),
            overlay={
                "networks": ["198.19.0.0/16"],
                "port": FIRST_PORT + number,
                "bootstrap": [f"127.0.0.1:{FIRST_PORT}"] if number else [],
                "min_object": "0",
            },
        )
        program, urls = PROGRAMS / "lone_control", map(shared_url, range(rounds))
        words = [program, self.config_path, self.url, *urls]
        self.daemon = rig.start(rig.inside, [str(word) for word in words], self.directory / "log")

    def ask(self, line: str) -> Any:
        """Without a process for each, so that asking all of them takes little time."""
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(str(self.socket))
            connection.sendall(f"{line}\n".encode())
            return json.loads(connection.makefile().readline())["result"]

    def await_found_by(self, asker: "Member") -> None:
        def is_found() -> bool:
            with suppress(OSError, KeyError):
                return finds(asker, self)
            return False

        self.daemon.wait_until(is_found, "it was in its group", period=0.1)


def finds(asker: Member, holder: Member) -> bool:
    result = asker.ask(f"overlay find {holder.url}")
    names = [each["name"] for each in result["holders"]]
    return names == [holder.config["name"]] and result["found_after_us"] < DEADLINE_US


def invalidate(members: list[Member], sender: Member, url: str) -> float:
    def holds(member: Member) -> bool:
        return bool(member.ask(f"lookup {url}")["cached"])

    if not all(map(holds, members)):
        raise RigError(f"not all held {url}")
    with ThreadPoolExecutor(1) as thread:
        began, purge = time.monotonic(), thread.submit(sender.ctl, "purge", "--everywhere", url)
        for member in members:
            wait_until(lambda: not holds(member), f"{member.config['name']} had purged it")
        seconds = time.monotonic() - began
        purge.result()
    return seconds


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    operator, chance, count = Operator(rig), random.Random(1), max(arguments.members // 10, 1)
    numbers = iter(range(1 << 20))

    def start(how_many: int) -> list[Member]:
        return [Member(rig, operator, next(numbers), arguments.rounds) for _ in range(how_many)]

    members, found, times = start(arguments.members), list[bool](), []
    for turn in range(arguments.rounds):
        with ThreadPoolExecutor(len(members)) as threads:
            list(threads.map(Member.await_found_by, members, members[1:] + members[:1]))
        time.sleep(ANSWERS_ARE_REUSED_FOR)
        for member in chance.sample(members[1:], count):
            member.daemon.kill()
            members.remove(member)
        new = start(count)
        askers = [chance.choice([each for each in members if each is not one]) for one in members]
        with ThreadPoolExecutor(len(members)) as threads:
            found += threads.map(finds, askers, members)
        times.append(invalidate(members, chance.choice(members), shared_url(turn)))
        members += new
    return {
        "lookups": len(found),
        "lookups_found": sum(found) / len(found),
        "invalidation_seconds": max(times),
        "median_invalidation_seconds": median(times),
    }
