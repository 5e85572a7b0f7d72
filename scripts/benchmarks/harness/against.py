"""--against COMMIT: an earlier Umbel takes turns with this one, under the same generator."""

import argparse

from rig.history import umbeld_of
from rig.network import Rig

from .figures import Figures
from .over_memif import FilledUmbel
from .turns import Turn
from .work import Work


def add_commit_argument(parser: argparse.ArgumentParser) -> None:
    about = "also build this commit, and add vs_commit: above 1 when the checkout is the faster"
    parser.add_argument("--against", metavar="COMMIT", help=about)


def umbel_turns(rig: Rig, work: Work, arguments: argparse.Namespace) -> dict[str, Turn]:
    earlier = umbeld_of(arguments.against) if arguments.against else None
    turns: dict[str, Turn] = {"umbel": FilledUmbel(rig, work).turn}
    if earlier:
        turns["commit"] = FilledUmbel(rig, work, earlier).turn
    return turns


def against_commit(figures: Figures) -> Figures:
    if "commit_rps" not in figures:
        return {}
    cycles = {name: figures[f"{name}_cycles_per_request"] for name in ("umbel", "commit")}
    return {
        "vs_commit": figures["umbel_rps"] / figures["commit_rps"],
        "vs_commit_by_cycles": cycles["commit"] / cycles["umbel"],
    }
