"""Plays a trace over AF_XDP with the NIC's program and without it, and checks every body. The
cycles are a worker's, for the keys of each request. The program's cost is as the kernel accounts
it, which is the host's here: for each frame, and of all frames for each request."""

import argparse
import ctypes
import os
import re
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Iterator

from rig.network import Rig
from rig.process import RigError

from .harness.figures import Figures
from .harness.player import Replay, ample_memory
from .harness.trace import Trace, add_log_argument, read_trace

SUMMARY = "the key hashed by the NIC's program, and by the worker"
SYS_BPF, BPF_ENABLE_STATS = 321, 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_argument(parser)


@contextmanager
def programs_timed() -> Iterator[None]:
    libc = ctypes.CDLL(None, use_errno=True)
    keeper = libc.syscall(SYS_BPF, BPF_ENABLE_STATS, ctypes.byref(ctypes.c_uint32(0)), 4)
    if keeper < 0:
        raise RigError(f"the kernel will not time BPF programs: {os.strerror(ctypes.get_errno())}")
    try:
        yield
    finally:
        os.close(keeper)


def program_cost(pid: int) -> tuple[int, int]:
    """The nanoseconds and the runs of the busiest program that the process has open."""
    costs = []
    for path in Path(f"/proc/{pid}/fdinfo").iterdir():
        with suppress(OSError):
            if found := re.search(r"run_time_ns:\s+(\d+)\s+run_cnt:\s+(\d+)", path.read_text()):
                costs.append((int(found[1]), int(found[2])))
    return max(costs, default=(0, 0))


def play(rig: Rig, trace: Trace, engine: str) -> Figures:
    replay = Replay(rig, trace, cache={"memory": ample_memory(trace)}, hashing={"engine": engine})
    status = replay.umbel.ctl("status")
    if engine == "nic" and status["hashing"] != "nic":
        raise RigError(f"the program does not run: {status['offload']['fault']}")
    with programs_timed():
        replay.play(trace.targets)
    stats, requests = replay.umbel.stats(), len(trace.targets)
    figures: Figures = {
        "hits": replay.hits,
        "wrong_bodies": replay.wrong,
        "hashing_cycles": stats["hashing_cycles"] / requests,
    }
    if engine == "nic":
        nanoseconds, frames = program_cost(status["dataplane"]["pid"])
        figures |= {
            "hashed_share": stats["hints_used"] / requests,
            "mismatches": stats["hints_wrong"],
            "program_ns_per_frame": nanoseconds / frames,
            "program_ns_per_request": nanoseconds / requests,
        }
    replay.stop()
    return figures


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    trace = read_trace(arguments.log)
    on, off = play(rig, trace, "nic"), play(rig, trace, "auto")
    if on["hits"] != off["hits"]:
        raise RigError(f"there were {on['hits']} hits with the program, and {off['hits']} without")
    saved = {"cycles_saved": off["hashing_cycles"] - on["hashing_cycles"]}
    return on | {f"cpu_{name}": value for name, value in off.items()} | saved
