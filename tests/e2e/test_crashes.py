"""Either plane may be killed, and umbeld may be stopped."""

import mmap
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from helpers import MIB, attempt
from rig.process import run, wait_until
from rig.umbel import UMBELD, port_on


def kill_and_await_successor(umbel, plane, how=signal.SIGKILL):
    old = umbel.ctl("status")[plane]["pid"]
    os.kill(old, how)
    wait_until(lambda: not Path(f"/proc/{old}").exists(), "it had gone")
    wait_until(umbel.is_ready, "umbeld was ready again")
    assert umbel.ctl("status")[plane]["pid"] != old


def test_killing_the_control_plane_under_load_fails_no_request(site):
    umbel = site.start(cache={"memory": "16M"})
    sizes = [100, 5000, 70000, 300000, 2 * MIB] * 12
    for number, size in enumerate(sizes):
        site.offer(f"/{number}", size, chunked=number % 3 == 0)
    done = threading.Event()

    def load(stride):
        client, number = site.connect(), 0
        while not done.is_set():
            number = (number + stride) % len(sizes)
            site.fetch(f"/{number}", sizes[number], client)

    with ThreadPoolExecutor() as pool:
        clients = [pool.submit(load, stride) for stride in (1, 1, 7, 11, 30)]
        try:
            for _ in range(10):
                goal = umbel.stats()["requests"] + 100
                wait_until(lambda: umbel.stats()["requests"] >= goal, "more requests had come")
                kill_and_await_successor(umbel, "control")
        finally:
            done.set()
            for client in clients:
                client.result()
    stats = umbel.stats()
    assert stats["store_evictions"] > 0 and stats["cache_hit"] > 0
    assert umbel.ctl("status")["dataplane"]["restarts"] == 0


@pytest.mark.parametrize("driver", ["af_xdp", "af_packet"])
def test_a_new_data_plane_serves_the_old_objects(site, driver):
    umbel = site.start(ports=[port_on(site.link, driver)])
    sizes = {"/small": 1000, "/large": 3 * MIB}
    for target, size in sizes.items():
        site.offer(target, size)
        site.fetch(target, size)
    for _ in range(3):
        kill_and_await_successor(umbel, "dataplane")
        assert all(site.fetch(target, size) == "hit" for target, size in sizes.items())
    umbel.daemon.stop()
    assert "xdp" not in site.rig.inside.ip(f"link show {site.link.device}")


def test_a_hung_child_is_replaced(site):
    kill_and_await_successor(site.start(), "dataplane", signal.SIGSTOP)


def test_tunables_outlive_the_control_plane(site):
    umbel = site.start()
    umbel.ctl("set", "timeouts.dns", "3s")
    kill_and_await_successor(umbel, "control")
    assert umbel.ctl("get", "timeouts.dns") == {"timeouts.dns": "3s"}


def leftovers():
    hugepages = [
        line for line in Path("/proc/meminfo").read_text().splitlines() if "HugePages_" in line
    ]
    return hugepages, [
        sorted(Path(place).rglob("*")) for place in ("/dev/shm", "/dev/hugepages", "/run/dpdk")
    ]


@pytest.mark.parametrize("hugepages", ["auto", "off"])
def test_sigterm_leaves_nothing_behind(site, hugepages):
    before = leftovers()
    umbel = site.start(cache={"hugepages": hugepages})
    site.offer("/a", 10)
    site.fetch("/a", 10)
    status = umbel.ctl("status")
    assert umbel.daemon.stop() == 0
    assert not umbel.state_dir.exists()
    assert not any(
        Path(f"/proc/{status[plane]['pid']}").exists() for plane in ("dataplane", "control")
    )
    wait_until(lambda: leftovers() == before, "the kernel had its pages back")


def test_the_children_follow_a_killed_umbeld(site):
    site.start().daemon.process.kill()
    site.umbel.daemon.process.wait()
    site.offer("/a", 10)
    site.start()
    site.fetch("/a", 10)


@pytest.fixture(params=["hugetlbfs", "as the machine is"])
def kept(site, request):
    """The path of an arena that a stopped Umbel has kept, with one object in it."""
    if request.param == "hugetlbfs":
        mount = site.rig.subdirectory("hugepages")
        run("mount", "-t", "hugetlbfs", "none", mount)
        site.rig.callback(run, "umount", mount)
    umbel = site.start(name=f"kept-{os.getpid()}.edge1", cache={"keep": True})
    path = Path(umbel.daemon.output().split("kept in ")[1].split()[0])
    site.rig.callback(path.unlink, missing_ok=True)
    site.offer("/a", 2 * MIB)
    site.fetch("/a", 2 * MIB)
    assert umbel.daemon.stop() == 0
    return path


def test_a_kept_arena_starts_warm_also_with_other_workers(site, kept):
    site.start(
        workers={"cores": [0, 1]}, ports=[port_on(site.link, "af_packet")], cache={"keep": False}
    )
    assert site.fetch("/a", 2 * MIB) == "hit"
    assert not kept.exists()


def test_a_kept_arena_of_another_size_starts_cold(site, kept):
    assert "starting empty" in site.start(cache={"memory": "32M"}).daemon.output()
    assert site.fetch("/a", 2 * MIB) != "hit"


def test_a_newer_arena_is_refused_and_left_alone(site, kept):
    with kept.open("r+b") as file, mmap.mmap(file.fileno(), 0) as arena:
        arena[8] = 99
    done = attempt(*site.rig.inside.command(UMBELD, "-c", site.umbel.config_path))
    assert done.returncode == 1 and "version 99" in done.stderr and kept.exists()
