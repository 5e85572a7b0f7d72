"""Congestion control and ECN with Linux at the other end, and what the operator sees of them."""

import socket

import pytest

from helpers import FRESH, MIB, bench
from rig.origin import body_of
from rig.process import wait_until


@pytest.mark.parametrize("algorithm", ["bbr", "cubic"])
def test_marks_are_echoed_by_linux_and_the_connection_is_described(site, algorithm):
    log, outside = site.rig.directory / "access.log", site.rig.outside
    logging = {"access": str(log), "pattern": "$rtt_us $goodput"}
    site.start(tcp={"congestion": algorithm}, log=logging)
    outside.run("sysctl", "-q", "net.ipv4.tcp_ecn=1")
    outside.run(
        "nft",
        "add table ip line; add chain ip line in { type filter hook prerouting priority 0; }; "
        "add rule ip line in tcp sport 3128 ip ecn ect0 numgen inc mod 500 == 499 ip ecn set ce; "
        "add rule ip line in tcp sport 3128 numgen inc mod 700 == 699 drop",
    )
    url = site.offer("/film", 8 * MIB, FRESH)
    with socket.create_connection(site.umbel.proxy, 60) as client, client.makefile("rb") as stream:
        client.sendall(f"GET {url} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
        while stream.readline().strip():
            pass
        assert stream.read(8 * MIB) == body_of("/film", 8 * MIB)
        listed = site.umbel.ctl("connections")["connections"]
        assert algorithm in site.umbelctl("connections").stdout
    (row,) = (each for each in listed if each["peer"] == "client")
    assert row["congestion"] == algorithm and row["ecn"]
    assert min(row["delivery_rate"], row["pacing_rate"], row["retransmits"]) > 0
    assert site.umbel.stats()["tcp_ecn_echoes"] > 0
    wait_until(lambda: log.read_text().endswith("\n"), "it had been logged")
    assert min(map(int, log.read_text().split())) > 0


def test_the_wan_benchmark_gives_its_figures():
    figures = bench("wan", "--rounds", 1, "--seconds", 1, "--parts", "queue", "share")
    assert "queue_vs_cubic" in figures and 0 < figures["share_against_cubic"] < 1
