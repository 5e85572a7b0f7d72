"""The access log."""

import json
import os
import re
import signal
import socket

import pytest

from helpers import attempt
from rig.process import wait_until
from rig.umbel import UMBELD, port_on


@pytest.fixture
def log(tmp_path):
    return tmp_path / "access.log"


def lines_of(log, count):
    wait_until(lambda: log.exists() and log.read_text().count("\n") >= count, "lines were logged")
    return log.read_text().splitlines()


def send(site, request):
    with socket.create_connection(site.umbel.proxy, timeout=30) as connection:
        connection.sendall(request + b"Host: x\r\nConnection: close\r\n\r\n")
        return connection.makefile("rb").read()


def test_squids_format_has_results_and_the_bytes_that_were_sent(site, log):
    url = site.offer("/a", 5000, "Cache-Control: max-age=600", "Content-Type: text/x; charset=y")
    site.start(log={"access": str(log)})
    sizes = [
        len(send(site, f"GET {each} HTTP/1.1\r\n".encode()))
        for each in (url, url, "http://10.0.0.1/")
    ]
    fields = [line.split() for line in lines_of(log, 3)]
    client = site.link.outside
    assert [each[2:] for each in fields] == [
        [client, "TCP_MISS/200", str(sizes[0]), "GET", url, "-", f"HIER_DIRECT/{client}", "text/x"],
        [client, "TCP_MEM_HIT/200", str(sizes[1]), "GET", url, "-", "HIER_NONE/-", "text/x"],
        [
            client,
            "TCP_DENIED/403",
            str(sizes[2]),
            "GET",
            "http://10.0.0.1/",
            "-",
            "HIER_NONE/-",
            "text/plain",
        ],
    ]
    assert re.fullmatch(r"\d{10}\.\d{3}", fields[0][0])


def test_the_type_is_the_one_that_a_rule_has_set_whatever_the_size(site, log):
    edits = {"response": {"set": ["Content-Type: video/y"]}}
    sites = [{"name": "a", "hosts": ["x"], "origins": [site.offer("", 1)], **edits}]
    site.start(log={"access": str(log)}, listen=[{"port": 3128, "mode": "sites"}], sites=sites)
    for size in (1000, 100_000):
        site.offer(f"/{size}", size, "Cache-Control: max-age=600", "Content-Type: text/x")
        for _ in range(2):
            send(site, f"GET /{size} HTTP/1.1\r\n".encode())
    assert [line.split()[-1] for line in lines_of(log, 4)] == ["video/y"] * 4


def test_a_clients_text_stays_text_and_its_address_can_be_masked(site, log):
    url = site.offer("/a?secret", 10)
    request = f"GET {url} HTTP/1.1\r\n".encode() + b'User-Agent: "a\\\t\x9b\r\n'
    site.start(log={"access": str(log), "format": "json", "ipv4_bits": 24, "query": False})
    send(site, request)
    entry = json.loads(lines_of(log, 1)[0])
    assert (entry["client"], entry["url"]) == (site.link.host(0), url.removesuffix("secret"))
    assert entry["user_agent"] == '"a\\\t\x9b'
    site.umbel.ctl("set", "log.format", "combined")
    send(site, request)
    assert lines_of(log, 2)[1].endswith(r'/a? HTTP/1.1" 200 10 "-" "\x22a\x5C\x09\x9B"')


def test_a_signal_opens_it_again(site, log):
    site.offer("/a", 10)
    site.start(log={"access": str(log)})
    site.fetch("/a", 10)
    lines_of(log, 1)
    old = log.rename(log.with_suffix(".1"))
    site.umbel.daemon.process.send_signal(signal.SIGUSR1)
    wait_until(log.exists, "it was opened again")
    site.fetch("/a", 10)
    assert len(lines_of(log, 1)) == len(lines_of(old, 1)) == 1


def test_a_stuck_disk_drops_counted_lines_and_holds_nobody_up(site, log):
    os.mkfifo(log)
    with open(os.open(log, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as disk:
        target = "/" + "x" * 1500
        site.offer(target, 10)
        umbel, client = site.start(log={"access": str(log)}), site.connect()

        def has_dropped():
            for _ in range(500):
                site.fetch(target, 10, client)
            return umbel.stats()["log_dropped"]

        def all_accounted_for():
            while disk.read(1 << 20):
                continue
            stats = umbel.stats()
            return stats["log_lines"] + stats["log_dropped"] == stats["requests"]

        wait_until(has_dropped, "lines were dropped", timeout=90)
        wait_until(all_accounted_for, "every line was written or counted")


def test_the_threads_of_two_workers_keep_their_lines_whole_in_a_pipe(site, log):
    os.mkfifo(log)
    with open(os.open(log, os.O_RDONLY | os.O_NONBLOCK), "rb", buffering=0) as pipe:
        target, count, taken = "/" + "x" * 6000, 200, bytearray()
        url = site.offer(target, 10)
        ports = [port_on(site.link, "af_packet")]
        site.start(log={"access": str(log)}, ports=ports, workers={"cores": [0, 1]})
        for _ in range(count):
            site.fetch(target, 10)

        def has_all():
            taken.extend(pipe.read(16384) or b"")
            return taken.count(b"\n") == count

        wait_until(has_all, "every line was written", period=0.001)
    assert {tuple(line.split()[5:7]) for line in taken.decode().splitlines()} == {("GET", url)}


def test_a_log_that_cannot_be_opened_is_an_error(site, log):
    site.umbel.configure(log={"access": str(log / "absent")})
    done = attempt(*site.rig.inside.command(UMBELD, "-c", site.umbel.config_path))
    assert done.returncode != 0 and "log.access: cannot open" in done.stderr
