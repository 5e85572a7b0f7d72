"""dpdk-testpmd on one core."""

from contextlib import contextmanager
from pathlib import Path
from typing import Iterator, Sequence

from .network import Rig
from .process import Daemon, Word

MEGABYTES = 128
POOL = Path("/sys/kernel/mm/hugepages/hugepages-2048kB")


@contextmanager
def hugepages_lent(megabytes: int) -> Iterator[None]:
    """As umbeld does it: pages taken meanwhile go back to the kernel when their user exits."""
    total = int((POOL / "nr_hugepages").read_text())
    surplus = int((POOL / "surplus_hugepages").read_text())
    (POOL / "nr_hugepages").write_text(str(total + megabytes // 2))
    try:
        yield
    finally:
        (POOL / "nr_hugepages").write_text(str(total - surplus))


def start_testpmd(rig: Rig, core: int, devices: Sequence[str], *options: Word) -> Daemon:
    """It forwards at once, and prints its rates every second."""
    directory = rig.subdirectory("testpmd")
    words: list[Word] = [
        *("env", f"RUNTIME_DIRECTORY={directory}", "stdbuf", "-oL", "dpdk-testpmd"),
        *(f"--lcores=0@{core},1@{core}", "--no-pci", "--no-telemetry", "--iova-mode=va"),
        *("--in-memory", f"-m{MEGABYTES}", *(f"--vdev={device}" for device in devices)),
        *("--", "--total-num-mbufs=8192", "--stats-period=1", "--burst=64", "--no-flush-rx"),
        *("--disable-link-check", "--no-mlockall", *options),
    ]
    with hugepages_lent(MEGABYTES):
        daemon = rig.start(rig.inside, words, directory / "log", core)
        daemon.wait_until(lambda: "Port 0:" in daemon.output(), "dpdk-testpmd had started")
    return daemon
