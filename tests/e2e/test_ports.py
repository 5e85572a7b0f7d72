"""Each port driver that needs no NIC, and what umbeld says when one cannot start."""

import pytest

from helpers import MIB, Site, attempt
from rig.process import run, wait_until
from rig.umbel import FORWARD_PORT, UMBELD, Umbel, port_on


def check_miss_and_hit(site):
    for number in range(20):
        site.offer(f"/{number}", number * MIB // 8)
        assert site.fetch(f"/{number}", number * MIB // 8) == "fwd=uri-miss; stored"
        assert site.fetch(f"/{number}", number * MIB // 8) == "hit"


@pytest.mark.parametrize("poll", ["busy", "adaptive"])
def test_af_packet_sends_from_the_arena(site, poll):
    site.start(ports=[port_on(site.link, "af_packet")], workers={"poll": poll})
    check_miss_and_hit(site)
    assert site.umbel.stats()["tx_zero_copy"] > 0


def test_two_workers_pass_each_other_their_frames(site):
    site.start(ports=[port_on(site.link, "af_packet")], workers={"cores": [0, 1]})
    check_miss_and_hit(site)
    stats = site.umbel.stats()
    assert stats["rx_handed_off"] > 20 and stats["tcp_no_connection"] == 0


@pytest.mark.parametrize("offloads", ["auto", "on"])
def test_tap(rig, offloads):
    """Its driver imitates a NIC's checksums, so Linux gets to check how we ask for them."""
    link = rig.next_link()
    rig.outside.ip(f"tuntap add {link.device} mode tap multi_queue")
    rig.raise_outside(link)
    site = Site(rig, link)
    site.umbel.namespace = rig.outside
    site.start(ports=[{**port_on(link, "tap"), "checksum_offload": offloads, "tso": offloads}])
    check_miss_and_hit(site)
    assert site.umbel.ctl("status")["ports"][0]["checksum_offload"] == (offloads == "on")
    assert rig.outside.run("nstat", "-azs", "TcpInCsumErrors").split()[2] == "0"


def test_memif_between_two_caches(site):
    """The first is a reverse proxy for the second, which it can reach only over memif."""
    far = Site(site.rig)

    def memif(host, options):
        return {
            "driver": "memif",
            "device": str(site.rig.directory / "memif"),
            "addresses": [f"198.19.0.{host}/24"],
            "options": options,
        }

    far.start(
        name="far",
        ports=[memif(1, "role=server"), port_on(far.link)],
        access={"clients": ["198.19.0.2"]},
        listen=[{"port": 80, "mode": "reverse", "origin": far.origin.authority}],
    )
    near = site.start(
        ports=[port_on(site.link), memif(2, "role=client")],
        listen=[{"port": FORWARD_PORT, "mode": "reverse", "origin": "198.19.0.1"}],
    )
    wait_until(lambda: near.ctl("status")["ports"][1]["up"], "the memif link was up")
    site.origin = far.origin
    check_miss_and_hit(site)


def test_transfers_survive_loss(site):
    site.start(ports=[port_on(site.link, "af_packet")])
    run(
        "nft",
        "add table ip loss; add chain ip loss in { type filter hook input priority 0; }; "
        "add chain ip loss out { type filter hook output priority 0; }; "
        "add rule ip loss in numgen random mod 100 < 2 drop; "
        "add rule ip loss out tcp sport > 0 numgen random mod 100 < 2 drop",
    )
    site.offer("/a", 8 * MIB)
    site.fetch("/a", 8 * MIB)
    assert site.umbel.stats()["tcp_retransmits"] > 0


@pytest.mark.parametrize(
    "port, message",
    [
        ({"device": "absent0"}, "port absent0: there is no interface absent0"),
        ({"driver": "pci", "device": "ffff:ff:1f.7"}, "there is no PCI device"),
        ({}, "ethtool -L wire0 rx 1 tx 1"),
    ],
)
def test_a_port_that_cannot_start_is_explained(rig, port, message):
    link = rig.link(queues=2)
    umbel = Umbel(rig, link, ports=[{**port_on(link), **port}])
    done = attempt(*rig.inside.command(UMBELD, "-c", umbel.config_path))
    assert done.returncode == 1 and message in done.stderr
    assert not umbel.state_dir.exists()


def test_a_second_umbeld_leaves_the_first_alone(site):
    umbel = site.start()
    done = attempt(*site.rig.inside.command(UMBELD, "-c", umbel.config_path))
    assert done.returncode == 1 and "another umbeld" in done.stderr
    assert umbel.is_ready()


def test_a_second_umbeld_on_one_interface_leaves_the_first_alone(site):
    site.start()
    second = Umbel(site.rig, site.link, name="edge2")
    done = attempt(*site.rig.inside.command(UMBELD, "-c", second.config_path))
    assert done.returncode == 1 and "another umbeld is using this interface" in done.stderr
    check_miss_and_hit(site)
