"""How much of a core a server has used."""

import os
import re
import time
from pathlib import Path

from rig.process import cpu_seconds
from rig.umbel import Umbel


def _ticks(core: int, stat: str | None = None) -> tuple[int, int]:
    """Idle, and in all."""
    line = re.findall(rf"^cpu{core} (.*)", stat or Path("/proc/stat").read_text(), re.M)[0]
    ticks = [int(word) for word in line.split()[:8]]
    return ticks[3] + ticks[4], sum(ticks)


def busy_ticks(core: int, stat: str | None = None) -> tuple[int, int]:
    """The core's time at work, and all of its time."""
    idle, total = _ticks(core, stat)
    return total - idle, total


def busy_seconds(core: int) -> float:
    """A clock that runs unless the core is idle. Linux times idling, and only samples the rest."""
    return time.monotonic() - _ticks(core)[0] / os.sysconf("SC_CLK_TCK")


def tsc_hertz() -> float:
    # On x86, Linux gives twice that rate under this name.
    return 5e5 * float(re.findall(r"bogomips\s*: (.*)", Path("/proc/cpuinfo").read_text())[0])


def polling_seconds(umbel: Umbel) -> float:
    """What its data plane has spent on turns in which no packet came or went."""
    spent = cpu_seconds(umbel.ctl("status")["dataplane"]["pid"])
    return spent - umbel.stats()["busy_cycles"] / tsc_hertz()
