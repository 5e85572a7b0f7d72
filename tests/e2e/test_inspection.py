"""umbelctl connections and capture."""

import os
import signal
import socket
import subprocess
from pathlib import Path

from rig.process import run, wait_until
from rig.umbel import UMBELCTL, port_on


def test_connections_lists_every_socket_of_every_worker(site):
    umbel = site.start(ports=[port_on(site.link, "af_packet")], workers={"cores": [0, 1]})
    clients = [socket.create_connection(umbel.proxy) for _ in range(700)]
    wait_until(lambda: umbel.stats()["clients"] == len(clients), "all had been accepted")
    rows = umbel.ctl("connections")["connections"]
    assert sorted(row["remote"] for row in rows) == sorted(
        "%s:%d" % each.getsockname() for each in clients
    )
    assert {(row["worker"], row["state"]) for row in rows} == {
        (0, "ESTABLISHED"),
        (1, "ESTABLISHED"),
    }
    assert umbel.ctl("connections", "203.0.113.0/24") == {"connections": []}
    assert (
        len(site.umbelctl("connections", site.link.outside, "--count", 3).stdout.splitlines()) == 4
    )


def test_capture_writes_the_chosen_traffic_for_tcpdump(site, tmp_path):
    umbel = site.start()
    file = tmp_path / "out.pcap"
    capture = subprocess.Popen(
        [UMBELCTL, "-s", umbel.socket, "capture", file, "tcp", "port", "3128"],
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        assert "capturing" in capture.stderr.readline()
        assert "another capture" in site.umbelctl("capture", tmp_path / "second").stderr
        site.offer("/chosen", 100)
        site.fetch("/chosen", 100)
        control, call = umbel.ctl("status")["control"]["pid"], Path(f"/proc/{capture.pid}/syscall")
        os.kill(control, signal.SIGSTOP)
        wait_until(lambda: call.read_text().startswith("0 "), "it was reading a reply")
    finally:
        capture.send_signal(signal.SIGINT)
    os.kill(control, signal.SIGCONT)
    assert capture.wait(30) == 0
    shown = run("tcpdump", "-Z", "root", "-vvnA", "-r", file)
    assert "/chosen HTTP/1.1" in shown and "HTTP/1.1 200 OK" in shown and "incorrect" not in shown
    assert f".{site.origin.port}:" not in shown


def test_a_bad_or_endless_filter_is_refused(site, tmp_path):
    site.start()
    assert "pcap-filter" in site.umbelctl("capture", tmp_path / "a", "tcp", "prot").stderr
    assert "sure to end" in site.umbelctl("capture", tmp_path / "a", "ip6 protochain 6").stderr
    assert not (tmp_path / "a").exists()
    assert site.umbel.ctl("capture", tmp_path / "a", "icmp", "--seconds", 1) == {
        "frames": 0,
        "dropped": 0,
    }
