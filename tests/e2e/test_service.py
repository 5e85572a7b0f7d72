"""umbeld as a service: what it tells systemd, whom it runs as, and how it is installed."""

import os
import pwd
import re
import shutil
import signal
import socket
from pathlib import Path

import pytest

from helpers import MIB, attempt
from rig.process import BUILD, ROOT, run, wait_until
from rig.trust import Operator
from rig.umbel import UMBELCTL, UMBELD

SLOW = pytest.mark.skipif(
    not os.environ.get("UMBEL_PACKAGE_TESTS"), reason="set UMBEL_PACKAGE_TESTS=1; they take minutes"
)


def serves_a_miss_and_a_hit(site):
    site.umbel.await_ready()
    site.offer("/a", 5000)
    return [site.fetch("/a", 5000) for _ in "ab"] == ["fwd=uri-miss; stored", "hit"]


def test_systemd_is_told_of_readiness_life_and_stopping(site, monkeypatch, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        monkeypatch.setenv("WATCHDOG_USEC", "2000000")
        disk = {"path": str(site.umbel.directory / "disk"), "size": "64M"}
        site.umbel.configure(disk=[disk], timeouts={"stop": "10m"})
        site.umbel.launch()
        while manager.recv(100) != b"READY=1":
            continue
        assert site.umbel.is_ready() and manager.recv(100) == b"WATCHDOG=1"
        site.umbel.daemon.process.terminate()
        while manager.recv(100) != b"STOPPING=1":
            continue
        name, microseconds = manager.recv(100).split(b"=")
        assert name == b"EXTEND_TIMEOUT_USEC" and int(microseconds) > 600e6


def test_neither_plane_keeps_a_privilege_and_both_can_be_restarted(site):
    umbel, nobody = site.umbel, pwd.getpwnam("nobody")
    shutil.chown(umbel.directory, "nobody")
    log = umbel.directory / "access.log"
    disk = {"path": str(umbel.directory / "disk"), "size": "64M"}
    site.start(
        privileges={"user": "nobody"},
        log={"access": str(log)},
        disk=[disk],
        hashing={"engine": "nic"},
    )
    assert serves_a_miss_and_a_hit(site)
    wait_until(lambda: umbel.stats()["disk_saved"] and log.read_text(), "both had been written")
    assert umbel.stats()["hints_used"] and umbel.socket.stat().st_gid == nobody.pw_gid
    for plane in ("dataplane", "control"):
        pid = umbel.ctl("status")[plane]["pid"]
        for thread in Path(f"/proc/{pid}/task").iterdir():
            status = (thread / "status").read_text()
            assert f"Uid:\t{nobody.pw_uid}\t" in status and f"CapPrm:\t{'0' * 16}" in status
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: not Path(f"/proc/{pid}").exists() and umbel.is_ready(), "it was back")
        assert site.fetch("/a", 5000) == "hit"
    pids = [umbel.ctl("status")[plane]["pid"] for plane in ("dataplane", "control")]
    umbel.daemon.process.kill()
    wait_until(lambda: not any(map(is_running, pids)), "they had followed umbeld")
    assert umbel.start().daemon.stop() == 0
    assert "xdp" not in site.rig.inside.ip(f"link show {site.link.device}")


def test_root_opens_no_port_that_is_named_only_in_shared_memory(site):
    umbel = site.start()
    process = Path(f"/proc/{umbel.ctl('status')['control']['pid']}")
    starts = re.findall(r"^(\w+)-\w+ rw-s .*umbel-shared", (process / "maps").read_text(), re.M)
    places = []
    with (process / "mem").open("r+b", buffering=0) as memory:
        for start in (int(each, 16) for each in starts):
            first_bytes = os.pread(memory.fileno(), MIB, start)
            found = re.finditer(site.link.device.encode(), first_bytes)
            places += [start + each.start() for each in found]
        for place in places:
            os.pwrite(memory.fileno(), b"X", place)
    assert places
    os.kill(umbel.ctl("status")["dataplane"]["pid"], signal.SIGKILL)
    wait_until(lambda: umbel.ctl("status")["dataplane"]["restarts"], "it was restarted")
    assert serves_a_miss_and_a_hit(site)


def test_an_overlay_without_its_program_names_the_package(site, tmp_path):
    assert "dht" not in run("ldd", UMBELD)
    umbel, alone = site.umbel, Path(shutil.copy(UMBELD, tmp_path))
    umbel.configure(trust=Operator(site.rig).issue("edge1"))
    umbel.launch(alone)
    assert serves_a_miss_and_a_hit(site)
    umbel.configure(overlay={"networks": [site.link.network]})
    for done in (site.umbelctl("reload"), attempt(alone, "-t", "-c", umbel.config_path)):
        assert done.returncode == 1 and "install the package umbel-dht" in done.stderr


def is_running(pid):
    try:
        return "State:\tZ" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def test_what_the_user_cannot_open_is_named_and_the_nic_is_left_clean(site):
    umbel, log = site.umbel, site.umbel.directory / "access.log"
    umbel.configure(privileges={"user": "nobody"}, log={"access": str(log)})
    start = site.rig.inside.command(UMBELD, "-c", umbel.config_path)
    assert f"nobody cannot write {log}" in attempt(UMBELCTL, "doctor", umbel.config_path).stdout
    assert "access.log: Permission denied" in attempt(*start).stderr
    assert "xdp" not in site.rig.inside.ip(f"link show {site.link.device}")
    umbel.state_dir.mkdir()
    assert "chown -R nobody" in attempt(*start).stderr and umbel.state_dir.owner() == "root"
    umbel.config_path.chmod(0o600)
    assert "a reload would fail" in attempt(*start, "-t").stderr


def test_a_nic_or_a_beacon_that_is_down_is_brought_up(site):
    inside = site.rig.inside
    inside.ip(f"link set {site.link.device} down")
    site.start(service={"beacon": "umbel-up"})
    for _ in range(2):
        wait_until(lambda: ",UP" in inside.ip("link show umbel-up"), "the beacon was up")
        inside.ip("link set umbel-up down")
    assert serves_a_miss_and_a_hit(site)


def test_a_user_that_does_not_exist_is_named(site):
    site.umbel.configure(privileges={"user": "no-such-user"})
    assert (
        "useradd --system no-such-user"
        in attempt(UMBELD, "-t", "-c", site.umbel.config_path).stderr
    )


def test_meson_installs_all_that_a_service_needs(site, tmp_path):
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", tmp_path)
    top = tmp_path / "usr/local"
    pages = {page.name for page in top.glob("share/man/*/*")}
    assert pages == {"umbeld.8", "umbelctl.1", "umbel-load.1", "umbel-sim.1", "umbel.conf.5"}
    unit = top / "lib/systemd/system/umbel.service"
    unit.write_text(unit.read_text().replace("/usr/local", str(top)))
    done = attempt("systemd-analyze", "verify", "--man=no", unit)
    assert done.returncode == 0 and "umbel" not in done.stderr
    usual = (top / "share/umbel/umbel.conf").read_text().replace('"umbel"', '"nobody"')
    uncommented = site.umbel.directory / "all.conf"
    uncommented.write_text(usual.replace("\n# log", "\nlog").replace("\n# host", "\nhost"))
    run(UMBELD, "-t", "-c", uncommented)
    for typed, wanted in (("dra", "drain"), ("set timeouts.coll", "timeouts.collapse")):
        words = [top / "bin/umbelctl", *typed.split()]
        script = f"""source {top}/share/bash-completion/completions/umbelctl
            COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
            _umbelctl "$1" "${{@: -1}}" "${{@: -2:1}}"; echo "${{COMPREPLY[@]}}" """
        assert run("bash", "-c", script, "bash", *words).split() == [wanted]
    site.umbel.launch(top / "sbin/umbeld")
    assert serves_a_miss_and_a_hit(site)


@SLOW
def test_what_a_clone_installs_serves_with_the_clone_gone(site, tmp_path):
    clone, prefix = tmp_path / "clone", tmp_path / "prefix"
    run("git", "clone", f"file://{ROOT}", clone)
    run("meson", "setup", clone / "build", clone, "--prefix", prefix)
    run("meson", "install", "-C", clone / "build", timeout=1200)
    shutil.rmtree(clone)
    site.umbel.launch(prefix / "sbin/umbeld")
    assert serves_a_miss_and_a_hit(site)


@pytest.fixture
def clean_root(tmp_path):
    """Before the rig, whose namespaces reach no archive."""
    root, package = tmp_path / "root", run(ROOT / "scripts/package", timeout=1200).strip()
    run("lintian", "--allow-root", "--fail-on", "error", ROOT / package, timeout=600)
    apt = "apt-get install -y --no-install-recommends"
    install = f"--customize-hook=chroot $1 {apt} /{Path(package).name}"
    copy = f"--customize-hook=copy-in {ROOT / package} /"
    run("mmdebstrap", "--variant=apt", copy, install, "bookworm", root, timeout=1200)
    return root


@SLOW
def test_the_package_serves_in_a_clean_root(clean_root, site):
    umbel, link = site.umbel, site.link
    script = f"""set -e; cd {clean_root}; mount -t proc none proc; mount -t sysfs none sys
        mount --rbind /dev dev; mount -t tmpfs none dev/shm
        mount -t tmpfs none dev/hugepages || true
        chroot . umbelctl init /etc/umbel/umbel.conf {link.cache}/24 {link.outside} {link.device}
        sed -i -e 's/memory = "[^"]*"/memory = "64M"/' -e 's/^name .*/name = "edge1";/' \\
            -e 's|clients =|origins = [ "{link.network}" ]; &|' etc/umbel/umbel.conf
        chroot . umbelctl doctor
        exec chroot . umbeld -c /etc/umbel/umbel.conf"""
    umbel.socket = clean_root / "var/lib/umbel/control.sock"
    umbel.daemon = site.rig.start(
        site.rig.inside, ["unshare", "-m", "sh", "-c", script], umbel.directory / "log"
    )
    assert serves_a_miss_and_a_hit(site)
    assert '"umbel"' in run("chroot", clean_root, "umbelctl", "get", "privileges", "--json")
