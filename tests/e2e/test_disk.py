"""Real files and devices, through io_uring."""

import fcntl
import gzip
import hashlib
import http.client
import json
import os
import random
import signal
import socket
import struct
import tempfile
import threading
from pathlib import Path

import pytest

from helpers import FRESH, MIB
from rig.origin import body_of
from rig.process import ROOT, run, shared_bytes, wait_until
from rig.servers import NginxOrigin
from rig.umbel import port_on

FULL_SIZE = "UMBEL_FULL_DISK_TESTS" in os.environ

DISK_HIT = "hit; detail=disk"


def disk(site, name="a", size="64M"):
    return {"path": str(site.umbel.directory / name), "size": size}


def states(umbel):
    return [each["state"] for each in umbel.ctl("disk")["disks"]]


def restart(umbel):
    assert umbel.daemon.stop() == 0
    umbel.start()


def await_saved(umbel, objects):
    wait_until(lambda: umbel.stats()["disk_objects"] == objects, "they were listed")
    wait_until(lambda: umbel.ctl("disk")["saved"], "they were written")


def ask(site, url, method="GET", headers=None):
    connection = site.connect()
    connection.request(method, url, headers=headers or {})
    response = connection.getresponse()
    body = response.read()
    connection.close()
    return response.status, body


def test_the_benchmark_sees_the_memory_of_a_disks_directory(site):
    umbel = site.start(disk=[disk(site)])
    control = umbel.ctl("status")["control"]["pid"]
    empty = shared_bytes(control)
    for number in range(500):
        site.offer(f"/{number}", 10)
        site.fetch(f"/{number}", 10)
    await_saved(umbel, 500)
    assert shared_bytes(control) - empty >= 500 * 16


def test_a_set_sixteen_times_the_memory_is_served_again_also_after_a_stop(site):
    memory = 256 if FULL_SIZE else 32
    origin = NginxOrigin(site.rig, (site.link.outside, 8000))
    sizes = [1024 * MIB] if FULL_SIZE else [8 * MIB] * (memory // 2)
    sizes += [3 * MIB] * memory + [MIB] * 8 * memory + [32768] * 32 * memory
    digests = []
    for number, size in enumerate(sizes):
        body = body_of(str(number), size)
        (origin.root / str(number)).write_bytes(body)
        digests.append(hashlib.sha1(body).digest())
    umbel = site.start(cache={"memory": f"{memory}M"}, disk=[disk(site, size=f"{32 * memory}M")])

    def play():
        client = site.connect()
        for number, digest in enumerate(digests):
            client.request("GET", origin.url(f"/{number}"))
            assert hashlib.file_digest(client.getresponse(), "sha1").digest() == digest
            if sizes[number] >= MIB and not FULL_SIZE:  # so little memory rides out no stall
                wait_until(lambda: not umbel.ctl("disk")["queued_bytes"], "the disk kept up")
        client.close()

    play()
    wait_until(lambda: origin.request_count() == len(sizes), "nginx had logged them")
    play()
    assert umbel.ctl("disk")["hit_ratio"] > 0.4
    restart(umbel)
    play()
    assert origin.request_count() == len(sizes) and umbel.stats()["origin_requests"] == 0


def spoil(path, earlier, chance):
    """Flips bits anywhere past the magic, and takes runs of the log back to what they were."""
    image = bytearray(path.read_bytes())
    for reach in (40_000, len(image), len(image)):
        image[chance.randrange(16, reach)] ^= 1 << chance.randrange(8)
    for _ in range(10):
        at = chance.randrange(MIB, len(image), 512)
        end = at + chance.choice([512, 4096, 65536])
        image[at:end] = earlier[at:end]
    path.write_bytes(image)
    return bytes(image)


def test_kills_under_writes_and_purges_bring_back_nothing(site):
    chance, sizes = random.Random(1), [500, 20_000, 300_000, 1_500_000] * 15
    versions, oldest, faults, answered = [0] * len(sizes), [0] * len(sizes), [], []

    def serve(exchange):
        number = int(exchange.target[1:])
        name = f"{number}.{versions[number]}"
        exchange.respond(body_of(name, sizes[number]), FRESH, f'ETag: "{name}"')

    def bodies(number, of_versions):
        return (body_of(f"{number}.{version}", sizes[number]) for version in of_versions)

    def act(number, purges):
        url, allowed = site.origin.url(f"/{number}"), oldest[number]
        if purges:
            versions[number] += 1
            version = versions[number]
            if ask(site, url, "PURGE")[0] in (200, 404):
                oldest[number] = max(oldest[number], version)
            return
        try:
            status, body = ask(site, url)
        except http.client.IncompleteRead as cut:
            # It may be cut only if the origin's has changed, and the disk then lacks the rest.
            outdated = bodies(number, range(allowed, versions[number]))
            if not any(body.startswith(cut.partial) for body in outdated):
                raise
            return
        if status != 200 or body not in bodies(number, range(allowed, versions[number] + 1)):
            faults.append((number, status))

    def client(own, killed):
        try:
            while not killed.is_set():
                act(own.randrange(len(sizes)), own.random() < 0.15)
                answered.append(1)
        except (OSError, http.client.HTTPException) as error:
            faults.extend([] if killed.is_set() else [error])

    site.origin.handlers = {f"/{number}": serve for number in range(len(sizes))}

    path, image, hits = site.umbel.directory / "a", bytes(24 * MIB), 0
    for _ in range(200 if FULL_SIZE else 5):
        umbel = site.start(
            cache={"memory": "16M"},
            disk=[disk(site, size="24M")],
            access={"purge": [site.link.network]},
        )
        assert states(umbel) == ["ok"]
        killed, goal = threading.Event(), len(answered) + chance.randrange(20, 400)
        for _ in range(3):
            own = random.Random(chance.random())
            threading.Thread(target=client, args=(own, killed), daemon=True).start()
        wait_until(lambda: len(answered) > goal or faults, "the moment had come")
        assert not faults
        hits += umbel.stats()["disk_hit"]
        killed.set()
        umbel.daemon.kill()
        run("flock", path, "true")
        image = spoil(path, image, chance)
    assert not faults and hits > 0 and sum(oldest) > 0


def test_a_killed_control_plane_finds_its_disk_and_a_purge_is_told_once_it_lasts(site):
    umbel = site.start(disk=[disk(site)])
    for target in ("/a", "/b", "/old/c"):
        site.offer(target, 100_000)
        site.fetch(target, 100_000)
    await_saved(umbel, 3)
    os.kill(umbel.ctl("status")["control"]["pid"], 9)
    wait_until(lambda: umbel.is_ready() and umbel.ctl("status")["control"]["restarts"], "back")
    assert umbel.stats()["disk_objects"] == 3
    restart(umbel)
    assert umbel.ctl("lookup", site.origin.url("/a"))["on_disk"] == 1
    assert "on a disk, and fresh" in umbel.ctl("explain", site.origin.url("/a"))["why"]
    assert umbel.ctl("purge", site.origin.url("/b"))["purged"] == 1
    assert umbel.ctl("purge", site.origin.url("/old/*"))["purged"] == 1
    umbel.daemon.kill()
    site.start(log={"access": str(umbel.directory / "access.log")})
    assert site.fetch("/a", 100_000) == DISK_HIT
    assert "stored" in site.fetch("/b", 100_000) and "stored" in site.fetch("/old/c", 100_000)
    wait_until(lambda: "TCP_HIT/200" in (umbel.directory / "access.log").read_text(), "logged")


def test_a_control_plane_with_two_cores_uses_its_disk_from_a_thread(site):
    """The workers have both cores, so the control plane is kept off neither."""
    ports = [port_on(site.link, "af_packet")]
    umbel = site.start(disk=[disk(site)], ports=ports, workers={"cores": [0, 1]})
    sizes = {"/small": 100, "/large": 3 * MIB + 5}
    for target, size in sizes.items():
        site.offer(target, size)
        site.fetch(target, size)
    await_saved(umbel, len(sizes))
    restart(umbel)
    assert [site.fetch(target, size) for target, size in sizes.items()] == [DISK_HIT] * len(sizes)
    control = umbel.ctl("status")["control"]["pid"]
    assert "umbel-disk" in run("ps", "-L", "-o", "comm=", "-p", control).split()


def test_a_damaged_registry_vouches_for_no_disk(site):
    umbel = site.start(disk=[disk(site)])
    site.offer("/a", 10)
    site.fetch("/a", 10)
    umbel.daemon.stop()
    (umbel.state_dir / "disks").write_text("")
    umbel.start()
    assert "stored" in site.fetch("/a", 10) and "it is damaged" in umbel.daemon.output()
    restart(umbel)
    assert site.fetch("/a", 10) == DISK_HIT


def test_icp_answers_for_what_only_the_disk_has(site):
    umbel = site.start(disk=[disk(site)], icp={"port": 3130})
    site.offer("/a", 10)
    site.fetch("/a", 10)
    restart(umbel)
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as asker:
        asker.settimeout(10)
        for target, opcode in (("/a", 2), ("/b", 3)):
            url = site.origin.url(target).encode() + b"\0"
            query = struct.pack("!BBHI16x", 1, 2, 24 + len(url), 7) + url
            asker.sendto(query, (site.link.cache, 3130))
            assert asker.recv(2000)[0] == opcode
    assert umbel.stats()["store_objects"] == 0


@pytest.mark.parametrize(
    "contents, cause",
    [
        (b"a thesis", "not an Umbel disk"),
        (bytes(MIB) + b"a file system", "not an Umbel disk"),
        (b"UMBELDSK\3\0\0\0" + bytes(MIB), "version 3"),
    ],
    ids=["small", "zeros first", "newer"],
)
def test_what_is_not_ours_is_left_alone_until_it_is_formatted(site, contents, cause):
    path = site.umbel.directory / "a"
    path.write_bytes(contents)
    umbel = site.start(disk=[disk(site)])
    site.offer("/a", 10)
    site.fetch("/a", 10)
    assert cause in site.umbelctl("disk").stdout and cause in umbel.daemon.output()
    restart(umbel)
    assert path.read_bytes() == contents and states(umbel) == ["out"]
    assert "no disk in the configuration" in site.umbelctl("disk", "format", "/none").stderr
    assert umbel.ctl("disk", "format", path)["size_bytes"] == 64 * MIB
    site.fetch("/a", 10)
    await_saved(umbel, 1)
    umbel.ctl("disk", "format", path)
    assert states(umbel) == ["ok"]


def test_a_device_is_used_once_it_is_formatted(site):
    backing = site.umbel.directory / "backing"
    run("truncate", "-s", "40M", backing)
    device = run("losetup", "--find", "--show", backing).strip()
    site.rig.callback(run, "losetup", "--detach", device)
    umbel = site.start(disk=[{"path": device}])
    assert states(umbel) == ["out"]
    assert umbel.ctl("disk", "format", device)["size_bytes"] == 40 * MIB
    site.offer("/a", 3 * MIB)
    site.fetch("/a", 3 * MIB)
    restart(umbel)
    assert site.fetch("/a", 3 * MIB) == DISK_HIT


def test_disks_are_added_and_removed_live_and_bad_ones_are_reported(site):
    umbel = site.start()
    assert "No disks" in site.umbelctl("disk").stdout
    site.offer("/a", 5000)
    site.fetch("/a", 5000)
    umbel.configure(disk=[disk(site), disk(site, "no/such"), disk(site, "huge", "60T")])
    umbel.ctl("reload")
    await_saved(umbel, 1)
    assert states(umbel) == ["ok", "out", "out"]
    assert "No such file" in umbel.daemon.output() and "cannot make it" in umbel.daemon.output()
    umbel.configure(disk=[disk(site, "b"), disk(site, size="32M")])
    umbel.ctl("reload")
    wait_until(lambda: states(umbel) == ["ok", "ok"], "the others had gone")
    assert "keeps the size" in site.umbelctl("disk").stdout
    restart(umbel)
    os.truncate(umbel.directory / "b", MIB)
    wait_until(lambda: states(umbel) == ["out", "ok"], "the cut had been noticed")
    assert umbel.ctl("status")["cache"]["disks_out"] == 1
    assert site.fetch("/a", 5000) == DISK_HIT


def test_a_check_shows_progress_and_fails_on_damage(site):
    umbel = site.start(disk=[disk(site)])
    for number in range(20):
        site.offer(f"/{number}", MIB)
        site.fetch(f"/{number}", MIB)
    await_saved(umbel, 20)
    done = site.umbelctl("disk", "check", "--progress")
    assert done.returncode == 0 and "Read 40 records" in done.stdout and "%" in done.stderr
    with open(umbel.directory / "a", "r+b") as file:
        file.seek(3 * MIB)
        file.write(b"rot")
    done = site.umbelctl("disk", "check", "--json")
    assert done.returncode == 1 and json.loads(done.stdout)["damaged"] == 1


def test_a_store_of_version_1_opens_whole(site):
    """It has a small object, two variants, a chunked body, a whole one and a sparse one."""
    path = site.umbel.directory / "a"
    path.write_bytes(gzip.decompress((ROOT / "tests/data/disk-1.gz").read_bytes()))
    site.start(disk=[{"path": str(path)}])
    stored = {"small": 100, "chunked": 3000, "whole": 1_100_000, "sparse": 2_200_000}
    variants = [("varies", 10, "en"), ("varies", 20, "fr")]
    for name, size, language in [(*each, "en") for each in stored.items()] + variants:
        fields = {"Cache-Control": "only-if-cached, max-stale", "Accept-Language": language}
        answer = ask(site, f"http://stored.example/{name}", headers=fields)
        assert answer == (200, (name.encode() * size)[:size])
    assert site.umbel.ctl("disk", "check")["records"] == 12


def test_a_device_that_udev_has_yet_to_name_is_awaited(site):
    umbel = site.start(disk=[disk(site)])
    site.offer("/a", MIB)
    site.fetch("/a", MIB)
    assert umbel.daemon.stop() == 0
    with tempfile.TemporaryDirectory(dir="/dev", prefix="umbel-test-") as names:
        name = Path(names) / "late"
        umbel.configure(disk=[{"path": str(name)}])
        umbel.launch()
        wait_until(lambda: '"loading"' in site.umbelctl("disk", "--json").stdout, "it was waiting")
        assert not umbel.is_ready()
        name.symlink_to(disk(site)["path"])
        umbel.await_ready()
        assert site.fetch("/a", MIB) == DISK_HIT and umbel.stats()["disk_failures"] == 0


def test_a_missing_device_holds_up_neither_a_stop_nor_a_new_control_plane(site):
    umbel = site.start(disk=[disk(site)])
    assert umbel.daemon.stop() == 0
    umbel.configure(disk=[disk(site), {"path": "/dev/umbel-test-absent"}])

    def await_log(words, count):
        wait_until(lambda: umbel.daemon.output().count(words) == count, f"it said {words}", 5)

    umbel.launch()
    await_log("is awaited", 1)
    umbel.daemon.process.terminate()
    wait_until(lambda: umbel.daemon.process.poll() is not None, "it had stopped", 5)
    umbel.launch()
    await_log("is awaited", 2)
    os.kill(umbel.ctl("status")["control"]["pid"], signal.SIGKILL)
    await_log("no such device", 2)
    assert umbel.daemon.output().count("is awaited") == 2


def test_a_disk_that_udev_has_locked_for_a_moment_is_awaited(site):
    umbel = site.start(disk=[disk(site)])
    site.offer("/a", MIB)
    site.fetch("/a", MIB)
    assert umbel.daemon.stop() == 0
    with open(disk(site)["path"]) as reader:
        fcntl.flock(reader, fcntl.LOCK_SH)
        umbel.launch()
        wait_until(lambda: '"loading"' in site.umbelctl("disk", "--json").stdout, "it was waiting")
        assert not umbel.is_ready()
    umbel.await_ready()
    assert site.fetch("/a", MIB) == DISK_HIT and umbel.stats()["disk_failures"] == 0
