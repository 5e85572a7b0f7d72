"""What a stateless tool can test, over memif: with dpdk-testpmd, and with Pktgen if it is on
PATH."""

import os
import pty
import shutil
import subprocess
import threading
from collections import Counter
from contextlib import suppress

import pytest

from pktgen.pcaps import JUNK
from rig.load import FIRST_CORE, ORIGIN_PORT, MemifSite
from rig.process import ROOT, run, wait_until
from rig.testpmd import hugepages_lent, start_testpmd
from rig.trust import Operator

PKTGEN = ROOT / "scripts" / "pktgen"
CACHE_MAC = "02:00:00:00:00:02"
COUNT = 500 * len(JUNK)


@pytest.fixture
def memif(rig):
    site = MemifSite(rig, workers={"connections": 4096}, icmp={"per_second": 0})
    site.umbel.configure(icp={"port": 3130}, access={"clients": ["198.18.0.0/15"]})
    port = site.umbel.config["ports"][0]
    site.umbel.configure(
        ports=[port | {"gateways": site.link.outside, "options": f"mac={CACHE_MAC}"}]
    )
    site.umbel.start()
    site.device = f"net_memif0,role=client,socket={site.socket},socket-abstract=no"
    return site


def make_pcap(site, kind):
    path = site.rig.directory / f"{kind}.pcap"
    words = ["--cache-mac", CACHE_MAC, "--count", COUNT]
    if kind == "lookup":
        site.umbel.configure(community={"role": "parent"}, trust=Operator(site.rig).issue("a"))
        site.umbel.ctl("reload")
        words += ["--key", site.umbel.ctl("community", "tester")["key"]]
    run(PKTGEN / "pcaps.py", kind, path, *words)
    return path


def replay(site, kind):
    """Returns the counters once every frame has arrived, and a pcap of the answers."""
    answers = site.rig.directory / "answers.pcap"
    files = f"net_pcap0,rx_pcap={make_pcap(site, kind)},tx_pcap={answers}"
    script = site.rig.directory / "commands"
    script.write_text("set fwd io retry\nset burst tx delay 1000 retry 30000\n")
    tool = start_testpmd(site.rig, FIRST_CORE, [site.device, files], f"--cmdline-file={script}")
    tool.wait_until(lambda: site.umbel.stats()["rx_packets"] > COUNT, "every frame had arrived")
    return tool, answers


def count_in(pcap, wanted):
    done = subprocess.run(["tcpdump", "-vnr", pcap, wanted], capture_output=True, text=True)
    assert "incorrect" not in done.stdout and "wrong" not in done.stdout
    return done.stdout.count(" > ")


def expect_service(site):
    wait_until(lambda: not site.umbel.ctl("status")["ports"][0]["up"], "the tool had left")
    assert site.load("--origin", ORIGIN_PORT, "-n", 100, site.url("/{}"))["responses"] == 100
    assert site.umbel.ctl("status")["dataplane"]["restarts"] == 0


def test_every_syn_is_answered_and_most_take_no_memory(memif):
    tool, answers = replay(memif, "syn")
    wait_until(lambda: count_in(answers, "tcp[13] == 0x12") >= COUNT, "all were answered")
    stats = memif.umbel.stats()
    assert stats["connections"] == 4096 // 8 == COUNT - stats["tcp_cookies_sent"]
    tool.stop()
    expect_service(memif)


def test_every_ping_is_answered(memif):
    tool, answers = replay(memif, "ping")
    wait_until(lambda: count_in(answers, "icmp[0] == 0") == COUNT, "all were answered")
    assert memif.umbel.stats()["icmp_echoes"] == COUNT


def test_every_icp_query_is_answered(memif):
    memif.load("--origin", ORIGIN_PORT, "--objects", 100, "-n", 100, memif.url("/small/{}"))
    wait_until(lambda: not memif.umbel.ctl("status")["ports"][0]["up"], "the client had left")
    tool, answers = replay(memif, "icp")
    wait_until(lambda: count_in(answers, "udp src port 3130") == COUNT, "all were answered")
    assert count_in(answers, "udp[8] == 2") == memif.umbel.stats()["icp_hits"] == 100


def test_every_look_up_is_answered(memif):
    tool, answers = replay(memif, "lookup")
    wait_until(lambda: count_in(answers, "udp src port 3131") == COUNT, "all were answered")
    assert memif.umbel.stats()["community_answers"] == COUNT


def test_junk_is_dropped_under_its_name(memif):
    tool, _ = replay(memif, "junk")
    expected = Counter(name for name, _ in JUNK * (COUNT // len(JUNK)))
    wait_until(
        lambda: all(memif.umbel.stats()[name] == expected[name] for name in expected),
        "all had been counted",
    )
    assert memif.umbel.stats()["connections"] == 0
    tool.stop()
    expect_service(memif)


def drain(terminal):
    with suppress(OSError), open(terminal, "rb", buffering=0) as screen:
        while screen.read(65536):
            pass


@pytest.mark.skipif(not shutil.which("pktgen"), reason="Pktgen-DPDK is not on PATH")
@pytest.mark.parametrize(
    "commands, kind, counter",
    [
        ("syn", None, "tcp_cookies_sent"),
        ("replay", "syn", "tcp_cookies_sent"),
        ("replay", "ping", "icmp_echoes"),
        ("replay", "icp", "icp_queries"),
        ("replay", "lookup", "community_answers"),
        ("replay", "junk", "rx_fragments"),
    ],
)
def test_pktgen_runs_the_command_files(memif, commands, kind, counter):
    words = [
        *("pktgen", f"--lcores=0@{FIRST_CORE},1@{FIRST_CORE}", "--no-pci", "--no-telemetry"),
        *("--in-memory", "--iova-mode=va", "-m2048", f"--vdev={memif.device}"),
        *("--", "-P", "-m", "1.0", "-f", PKTGEN / f"{commands}.pkt"),
        *(["-s", f"0:{make_pcap(memif, kind)}"] if kind else []),
    ]
    ours, theirs = pty.openpty()  # it will run only on a terminal
    threading.Thread(target=drain, args=(ours,), daemon=True).start()
    environment = os.environ | {"RUNTIME_DIRECTORY": str(memif.rig.directory)}
    with hugepages_lent(2048):
        tool = subprocess.Popen(words, stdin=theirs, stdout=theirs, env=environment)
        memif.rig.callback(tool.kill)
        os.close(theirs)
        wait_until(lambda: tool.poll() or memif.umbel.stats()[counter] > 100_000, "plenty had come")
    assert tool.poll() is None, "on memif, Pktgen needs the change in docs/load-testing.md"
    tool.kill()
    tool.wait()
    expect_service(memif)
