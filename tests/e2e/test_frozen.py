"""A file system that takes no writes, a file that gives no bytes, and readers that do not read."""

import fcntl
import os
import signal
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest

from helpers import MIB
from partner import HOST
from rig.process import run, wait_until
from rig.umbel import UMBELD


class FileSystem:
    """A small one of the test's own."""

    def __init__(self, rig):
        image, self.path = rig.directory / "image", rig.subdirectory("mount")
        run("truncate", "-s", "64M", image)
        run("mkfs.ext4", "-q", image)
        run("mount", "-o", "loop", image, self.path)
        rig.callback(run, "umount", "--lazy", self.path)

    @contextmanager
    def frozen(self):
        """The shell thaws it when its input ends, and so also if the test is killed."""
        script = 'fsfreeze --freeze "$0" && echo frozen && read -r _; fsfreeze --unfreeze "$0"'
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        words = ["sh", "-c", script, self.path]
        with subprocess.Popen(words, start_new_session=True, **pipes) as shell:
            assert shell.stdout.readline() == b"frozen\n"
            yield


@pytest.fixture
def files(site):
    made = FileSystem(site.rig)
    umbel = site.umbel
    umbel.state_dir = made.path / "state"
    umbel.socket = umbel.state_dir / "control.sock"
    umbel.configure(state_dir=str(umbel.state_dir))
    return made


def is_stuck(pid):
    """Whether a thread of that process waits for the thaw."""
    try:
        return any(
            "percpu_rwsem_wait" in (thread / "stack").read_text()
            for thread in Path(f"/proc/{pid}/task").iterdir()
        )
    except (FileNotFoundError, ProcessLookupError):
        return False


def control_pid(umbel):
    return umbel.ctl("status")["control"]["pid"]


def ask(site, method, target):
    connection = site.connect()
    connection.request(method, site.origin.url(target))
    return connection.getresponse().status


def churns(site, stem):
    """Stores more than the memory holds, which takes the control plane."""
    for number in range(20):
        site.offer(f"/{stem}{number}", MIB)
        assert "stored" in site.fetch(f"/{stem}{number}", MIB)
    return site.umbel.stats()["store_no_space"] == 0


def test_a_frozen_state_dir_holds_up_only_the_purges_that_must_be_noted_there(site, files):
    disk = {"path": str(site.umbel.directory / "disk"), "size": "32M"}
    site.serve_names({"origin.test": site.link.outside})
    umbel = site.start(
        cache={"memory": "16M"},
        disk=[disk],
        log={"access": str(files.path / "access.log")},
        metrics={"listen": "127.0.0.1"},
        access={"purge": [site.link.network]},
        timeouts={"disk": "200ms"},
    )
    site.offer("/a", 10)
    site.fetch("/a", 10)
    wait_until(lambda: umbel.stats()["disk_objects"] and umbel.ctl("disk")["saved"], "it was saved")
    umbel.configure(disk=[])
    umbel.ctl("reload")
    wait_until(lambda: not umbel.ctl("disk")["disks"], "the disk had gone")
    first = control_pid(umbel)
    with ThreadPoolExecutor() as pool:
        with files.frozen():
            assert ask(site, "POST", "/a") == 200
            purge = pool.submit(ask, site, "PURGE", "/a")
            wait_until(lambda: is_stuck(first), "a write was stuck")
            site.fetch("/a", 10, url=f"http://origin.test:{site.origin.port}/a")
            umbel.ctl("reload")
            assert churns(site, "before") and control_pid(umbel) == first

            os.kill(first, signal.SIGKILL)
            wait_until(lambda: "starting another" in umbel.daemon.output(), "it was left behind")
            umbel.await_ready()
            assert churns(site, "after") and "off until a reload" not in umbel.daemon.output()
            assert is_stuck(first) and not purge.done()
        assert purge.result() == 404
    wait_until(lambda: not Path(f"/proc/{first}").exists(), "it had been reaped")
    umbel.daemon.kill()
    site.start(disk=[disk])
    assert "stored" in site.fetch("/a", 10)


def test_a_frozen_disk_is_taken_out_while_the_other_serves(site):
    files = FileSystem(site.rig)
    paths = [files.path / "old", site.umbel.directory / "good", files.path / "new"]
    disks = [{"path": str(path), "size": "24M"} for path in paths]
    umbel = site.start(cache={"memory": "16M"}, disk=disks[:2], timeouts={"disk": "300ms"})

    def states():
        return [each["state"] for each in umbel.ctl("disk")["disks"]]

    with files.frozen():
        umbel.configure(disk=disks)
        umbel.ctl("reload")
        assert churns(site, "a")
        wait_until(lambda: states() == ["out", "ok", "out"], "they were taken out")
        assert umbel.ctl("disk")["disks"][1]["objects"] > 0
        assert umbel.ctl("status")["control"]["restarts"] == 0
    wait_until(lambda: umbel.ctl("reload") and states() == ["ok"] * 3, "they were back")


def test_umbeld_stops_although_its_files_are_frozen(site, files):
    umbel = site.start(log={"access": str(files.path / "access.log")})
    control = control_pid(umbel)
    site.offer("/a", 10)
    with files.frozen():
        site.fetch("/a", 10)
        wait_until(lambda: is_stuck(control), "the access log was stuck")
        umbel.daemon.process.terminate()
        assert umbel.daemon.process.wait(20) == 0
    wait_until(lambda: not umbel.state_dir.exists(), "the thaw had let it tidy up")


def test_neither_a_full_standard_error_nor_a_deaf_systemd_holds_anything_up(site, tmp_path):
    umbel, notify = site.umbel, str(tmp_path / "notify")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(notify)
        daemon = subprocess.Popen(
            site.rig.inside.command(UMBELD, "-c", umbel.config_path),
            stderr=subprocess.PIPE,
            env={**os.environ, "NOTIFY_SOCKET": notify, "WATCHDOG_USEC": "4"},
        )
        site.rig.callback(daemon.kill)
        fcntl.fcntl(daemon.stderr, fcntl.F_SETPIPE_SZ, 4096)
        wait_until(umbel.is_ready, "umbeld was ready")
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as other:
            other.setblocking(False)
            with pytest.raises(BlockingIOError):
                while other.sendto(b"filler", notify):
                    continue
        # Each is logged in 500 bytes, so together they overfill every buffer.
        for _ in range(700):
            with socket.socket(socket.AF_UNIX) as client:
                client.settimeout(10)
                client.connect(str(umbel.socket))
                client.sendall(b"set access.purge " + b"192.0.2.100/32," * 33 + b"192.0.2.1/32\n")
                assert b"result" in client.makefile("rb").readline()
        os.set_blocking(daemon.stderr.fileno(), False)
        said = bytearray()

        def counts_the_loss():
            said.extend(daemon.stderr.read() or b"")
            return umbel.ctl("set", "timeouts.dns", "3s") and b"lines were dropped" in said

        fcntl.fcntl(daemon.stderr, fcntl.F_SETPIPE_SZ, MIB)
        wait_until(counts_the_loss, "the loss was reported")
        umbel.ctl("set", "timeouts.dns", "4s")
        daemon.kill()
        os.set_blocking(daemon.stderr.fileno(), True)
        assert b"set timeouts.dns to 4s" in daemon.stderr.read() and daemon.wait()


def test_handshakes_go_on_beside_a_certificate_and_a_key_log_that_hang(partner):
    site = partner.site
    files, slow = FileSystem(site.rig), partner.authority.issue("slow.test")
    other = {"name": "slow", "hosts": ["slow.test"], "origins": partner.keys["origins"]}
    other.update(certificate=str(slow.chain), key=str(slow.key))
    site.start(sites=[partner.keys, other], tls={"key_log": str(files.path / "secrets")})
    chain = slow.chain.read_bytes()
    slow.chain.unlink()
    os.mkfifo(slow.chain)

    def shakes_hands(name):
        try:
            with socket.create_connection((site.link.cache, 443), timeout=30) as plain:
                partner.context.wrap_socket(plain, server_hostname=name).close()
            return True
        except (ssl.SSLError, ConnectionError):
            return False

    with files.frozen():
        assert not shakes_hands("slow.test")
        assert shakes_hands(HOST) and not partner.is_hit("small")
    slow.chain.write_bytes(chain)
    wait_until(lambda: shakes_hands("slow.test"), "the certificate had been read")
    assert partner.service()["restarts"] == 0
    wait_until(lambda: "CLIENT_TRAFFIC" in (files.path / "secrets").read_text(), "it was logged")
