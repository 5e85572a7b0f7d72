"""ICP queries about 100,000 URLs at random, of which half are stored, with 192 unanswered at once.
Each answer is checked. Umbel is on memif, and Squid on veth."""

import argparse
from dataclasses import replace

from rig.caches import squid_cache
from rig.mesh import ICP_PORT
from rig.network import Rig
from rig.process import Word

from .harness.asker import ask, memif_words
from .harness.figures import Figures
from .harness.over_memif import FilledUmbel
from .harness.over_veth import OverVeth
from .harness.turns import add_turn_arguments, take_turns
from .harness.work import HOST, PATH, SMALL_HITS

SUMMARY = "ICP answers, against Squid"
CHART = "ICP answers a second", "_per_second"
WORK = replace(SMALL_HITS, objects=50_000)
QUESTIONS: list[Word] = [*f"http://{HOST}{PATH}".split("{}"), WORK.objects]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_turn_arguments(parser, seconds=2)


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    umbel = FilledUmbel(rig, WORK)
    with umbel.daemon.thawed():
        umbel.umbel.ctl("set", "icp.port", ICP_PORT)
        memif = memif_words(umbel.site)
    squid = OverVeth(rig, WORK, lambda post: squid_cache(post, ICP_PORT))

    def ask_at(seconds: int, address: str, *way: Word) -> Figures:
        return ask(rig.outside, "ask_icp", seconds, address, ICP_PORT, *way, *QUESTIONS)

    def umbels_turn(seconds: int) -> Figures:
        with umbel.daemon.thawed():
            return ask_at(seconds, umbel.site.link.cache, *memif)

    def squids_turn(seconds: int) -> Figures:
        with squid.thawed():
            return ask_at(seconds, squid.link.cache, "-")

    figures = take_turns({"umbel": umbels_turn, "squid": squids_turn}, arguments)
    return figures | {"vs_squid": figures["umbel_per_second"] / figures["squid_per_second"]}
