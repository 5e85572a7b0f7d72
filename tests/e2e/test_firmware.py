"""The NIC's program, in the driver of a veth."""

import os
import socket
import struct

import pytest

from rig.process import ROOT, run, wait_until
from rig.umbel import port_on

NIC = {"engine": "nic"}


def attached(site):
    return site.rig.inside.run("ip", "-details", "link", "show", site.link.device)


def start(site, **hashing):
    return site.start(hashing=NIC | hashing)


def fetch_twice(site, target, size=3000):
    site.offer(target, size)
    assert "stored" in site.fetch(target, size) and site.fetch(target, size) == "hit"


def test_it_hashes_follows_the_settings_and_is_detached(site):
    umbel = start(site)
    fetch_twice(site, "/a")
    fetch_twice(site, "/large" + "x" * 300, 3_000_000)
    status = umbel.ctl("status")
    assert (status["hashing"], status["ports"][0]["firmware"]) == ("nic", "driver, on the host")
    assert status["offload"] == {"hashed_share": 1, "mismatches": 0, "fault": None}

    umbel.ctl("set", "hashing.engine", "auto")
    fetch_twice(site, "/b")
    assert umbel.stats()["hints_used"] == 4 and umbel.ctl("status")["offload"] is None
    umbel.configure(listen=[{"port": 3129}])
    umbel.ctl("reload")
    umbel.proxy = site.link.cache, 3129
    wait_until(lambda: site.fetch("/a", 3000) and umbel.stats()["hints_used"] > 4, "it hashed")
    assert "xdp" in attached(site)
    umbel.daemon.stop()
    assert "xdp" not in attached(site)


def test_what_a_crash_leaves_attached_is_no_obstacle(site):
    for engine in ("auto", "nic", "nic", "auto"):
        umbel = start(site, engine=engine)
        assert (umbel.ctl("status")["hashing"] == "nic") == (engine == "nic")
        fetch_twice(site, "/a")
        os.kill(umbel.ctl("status")["dataplane"]["pid"], 9)
        wait_until(lambda: umbel.ctl("status")["dataplane"]["restarts"], "it was restarted")
        wait_until(umbel.is_ready, "it was back")
        assert site.fetch("/a", 3000) == "hit"
        assert umbel.stats()["hints_used"] == (3 if engine == "nic" else 0)
        umbel.daemon.kill()


@pytest.mark.parametrize(
    "driver, program, cause",
    [
        ("af_packet", "", "only the af_xdp driver"),
        ("af_xdp", "/none", "No such file"),
        ("af_xdp", str(ROOT / "README.md"), "no BPF object"),
    ],
)
def test_if_it_cannot_load_the_cpu_hashes_and_the_cause_is_told(site, driver, program, cause):
    site.umbel.configure(ports=[port_on(site.link, driver)])
    umbel = start(site, program=program)
    fetch_twice(site, "/a")
    status = umbel.ctl("status")
    assert status["hashing"] != "nic" and cause in status["offload"]["fault"]
    assert cause in umbel.daemon.output()


def test_it_is_loaded_only_at_start_and_then_stays(site):
    umbel = start(site, engine="auto")
    assert "restart" in site.umbelctl("set", "hashing.engine", "nic").stderr
    umbel.daemon.stop()
    site.rig.inside.ip(f"link set {site.link.device} mtu 3000")
    site.rig.outside.ip(f"link set {site.link.device} mtu 3000")
    umbel.configure(ports=[port_on(site.link) | {"mtu": 3000}])
    start(site).ctl("set", "hashing.engine", "auto")
    os.kill(umbel.ctl("status")["dataplane"]["pid"], 9)
    wait_until(lambda: umbel.ctl("status")["dataplane"]["restarts"], "it was restarted")
    wait_until(umbel.is_ready, "it was back")
    umbel.ctl("reload")
    site.offer("/a", 30_000)
    wait_until(lambda: site.fetch("/a", 30_000) and umbel.stats()["hints_used"], "it hashed")


def test_a_forged_header_is_taken_for_the_start_of_a_frame(site):
    umbel = start(site)
    mac = bytes.fromhex(umbel.ctl("status")["ports"][0]["mac"].replace(":", ""))
    ours, theirs = socket.inet_aton(site.link.host(77)), socket.inet_aton(site.link.cache)
    sender_mac = b"\2\0\0\0\0\x77"
    arp_request = struct.pack("!HHHBBH", 0x806, 1, 0x800, 6, 4, 1)
    asking = arp_request + sender_mac + ours + bytes(6) + theirs
    frame, header = mac + sender_mac + asking, struct.pack("<2sBB4H4x16x", b"UH", 1, 1, 0, 9, 9, 9)
    with site.rig.outside.entered(), socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as wire:
        wire.bind((site.link.device, 0x806))
        wire.settimeout(10)
        before = umbel.stats()["rx_malformed"]
        wire.send(header + frame.replace(ours, socket.inet_aton(site.link.host(78))))
        wire.send(frame)
        while (answer := wire.recv(2000))[:6] != sender_mac:
            pass
    assert answer[38:42] == ours and umbel.stats()["rx_malformed"] > before
    assert umbel.stats()["hints_missing"] == 0


def test_a_program_that_gives_every_url_one_key_harms_nobody(site, tmp_path):
    words = ["clang", "--target=bpf", "-mcpu=v3", "-O2", "-g", "-DFOR_AF_XDP", f"-I{ROOT}", "-c"]
    words += ["-idirafter", "/usr/include/x86_64-linux-gnu", ROOT / "tests/e2e/liar.bpf.c"]
    run(*words, "-o", tmp_path / "liar")
    umbel = start(site, program=str(tmp_path / "liar"))
    fetch_twice(site, "/a", 1000)
    fetch_twice(site, "/b", 2000)
    assert umbel.stats()["hints_wrong"] == 1 and umbel.ctl("status")["hashing"] != "nic"
    wait_until(lambda: "wrong key" in umbel.daemon.output(), "it had been logged")

    def lies_again():
        assert site.fetch("/a", 1000) == site.fetch("/b", 2000) == "hit"
        return umbel.stats()["hints_wrong"] == 2

    umbel.ctl("set", "hashing.engine", "nic")
    wait_until(lies_again, "it had been tried again")
