"""Turns for one real worker between a model of a NIC and models of its clients."""

from dataclasses import dataclass

from rig.network import Rig
from rig.umbel import Umbel

from .figures import Figures, printed_by
from .turns import Turn
from .work import LARGE_HITS


@dataclass(frozen=True)
class Lines:
    """The times are simulated seconds."""

    clients: int
    megabits: int  # a second, for each client
    round_trip: float
    warm_up: float
    measured: float


def modelled_turn(rig: Rig, lines: Lines) -> Turn:
    """The objects are those of large-hits."""
    umbel = Umbel(
        rig,
        rig.next_link(),
        workers={"buffers": "2G"},
        cache={"memory": f"{LARGE_HITS.megabytes}M"},
        access={"clients": ["10.0.0.0/8"]},
    )
    numbers = [lines.clients, LARGE_HITS.objects, LARGE_HITS.size, lines.megabits * 125_000]
    numbers += [round(each * 1e6) for each in (lines.round_trip, lines.warm_up, lines.measured)]

    def turn(seconds: int) -> Figures:
        return printed_by("modelled", umbel.config_path, *numbers)

    return turn
