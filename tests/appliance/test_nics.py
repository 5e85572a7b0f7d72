"""Each emulated NIC, with its offloads, and what can go wrong with it."""

import re
import socket

import pytest

from appliance import CACHE, CONFIG, MISS, ROUTER, port
from rig.certificates import Authority
from rig.guest import BRIDGE, Hardware, pci_address, tap_of
from rig.lacp import LacpPartner
from rig.origin import FOR_A_DAY, body_of

HARDWARE = Hardware(nics=("virtio", "e1000e", "vmxnet3", "e1000e"))
VIRTIO, E1000E, VMXNET3, OTHER_E1000E = range(4)
ONE_WORKER = {"cores": [3], "poll": "adaptive"}
KEYS = "/etc/umbel/certificates"
HOST = "192.0.2.102"


@pytest.fixture(scope="module", autouse=True)
def bound(machine):
    machine.configure(ports=[port(nic) for nic in range(4)], workers=ONE_WORKER)
    assert all(each["result"] == "warning" for each in machine.obey_doctor(may_reboot=False))


@pytest.mark.parametrize("mtu", [1500, 9000])
@pytest.mark.parametrize("nic", [VIRTIO, E1000E, VMXNET3], ids=HARDWARE.nics.__getitem__)
def test_every_byte(appliance, nic, mtu):
    workers = {} if nic == VIRTIO else {"workers": ONE_WORKER}
    status = appliance.start(ports=[port(nic, mtu=mtu)], **workers)["ports"][0]
    assert status["zero_copy"] and status["checksum_offload"]
    assert status["why_no_tso"] == ("the driver does not offer it" if nic == E1000E else None)
    added = appliance.check_every_byte()
    assert added["tx_zero_copy"] and bool(added["tx_segmented"]) == status["tso"]
    assert (added["rx_bytes"] / added["rx_packets"] > 1514) == (mtu == 9000)


def test_a_link_flap(appliance):
    appliance.start()
    stored = appliance.store()
    for is_up in (False, True):
        appliance.guest.set_link(VIRTIO, is_up)
        status = appliance.await_link(is_up)
    assert appliance.fetch(*stored) == "hit" and status["dataplane"]["restarts"] == 0


def test_a_nic_that_stops_sending_is_reset(appliance):
    appliance.start(ports=[port(E1000E)], workers=ONE_WORKER)
    stored = appliance.store()
    resources = appliance.run(f"cat /sys/bus/pci/devices/{pci_address(E1000E)}/resource")
    window = int(resources.splitlines()[2].split()[0], 16)
    appliance.guest.monitor(f"o /w {window} 0x400")  # the transmit control register
    appliance.guest.monitor(f"o /w {window + 4} 0")

    def has_stalled():
        with appliance.rig.outside.entered(), socket.socket() as client:
            client.settimeout(0.2)
            client.connect_ex(("192.0.2.2", 3128))
        return appliance.ctl("status")["dataplane"]["restarts"]

    appliance.wait_until(has_stalled, "the data plane was restarted")
    appliance.await_link()
    assert appliance.fetch(*stored) == "hit" and appliance.ctl("stats")["tx_stalls"] == 1


def test_a_bond_whose_second_link_comes_up_late(appliance):
    early, late = tap_of(E1000E), tap_of(OTHER_E1000E)
    switch, members = LacpPartner(appliance.rig, [early, late]), [E1000E, OTHER_E1000E]
    appliance.guest.set_link(OTHER_E1000E, False)
    bond = port(driver="bond", device="bond0", members=[pci_address(nic) for nic in members])
    status = appliance.start(ports=[bond], workers=ONE_WORKER)["ports"][0]
    assert status["zero_copy"] and switch.agreed == {early}
    stored = appliance.store()
    appliance.guest.set_link(OTHER_E1000E, True)
    appliance.wait_until(lambda: late in switch.agreed, "the second member had joined")
    entry = f"{status['mac']} dev {late} master static sticky".split()
    appliance.rig.outside.run("bridge", "fdb", "replace", *entry)
    try:
        assert appliance.fetch(*stored) == "hit"
        appliance.check_every_byte()
    finally:
        appliance.rig.outside.run("bridge", "fdb", "del", *entry[:4])


def test_the_host_shares_a_virtio_nic(appliance):
    for _ in range(5):
        appliance.run("systemctl stop umbel; ip link delete umbel0 || true")
        mac = appliance.start(host={"device": "umbel0"})["ports"][0]["mac"]
        assert appliance.run("udevadm settle; cat /sys/class/net/umbel0/address").strip() == mac
    appliance.run(f"ip address add {HOST}/24 dev umbel0")
    appliance.origins[4].handlers["/host"] = lambda exchange: exchange.respond(bytes(300_000))
    assert "tx-checksumming: on" in appliance.rig.outside.run("ethtool", "-k", BRIDGE)
    assert appliance.run(f"curl -sS -m 60 http://{ROUTER[4]}/host | wc -c") == "300000\n"
    appliance.run("systemctl stop umbel; ip link delete umbel0")


def fault_of(appliance):
    (fault,) = [each for each in appliance.findings() if each["result"] == "fault"]
    return fault


def refusal_of(appliance):
    return appliance.guest.attempt(f"umbeld -c {CONFIG}").stderr


@pytest.mark.parametrize("nic, cause", [(VIRTIO, "too few"), (VMXNET3, "power of two")])
def test_a_number_of_workers_that_the_nic_cannot_serve(appliance, nic, cause):
    appliance.start()  # so that one NIC is known from its status, and the other is probed
    appliance.configure(ports=[port(nic)], workers={"cores": [1, 2, 3]})
    fault = fault_of(appliance)
    assert cause in fault["finding"] and fault["fix"] == "list only 2 in workers.cores"
    appliance.run("systemctl stop umbel")
    assert cause in refusal_of(appliance)


def test_init_counts_the_queues_of_a_bound_nic(appliance):
    appliance.run("systemctl stop umbel")
    appliance.run(f"umbelctl init /tmp/new.conf 192.0.2.2/24 192.0.2.1 {pci_address(VIRTIO)}")
    assert re.search(r"cores = \[ 3, 2 \]", appliance.run("cat /tmp/new.conf"))


def test_a_nic_that_is_in_use_is_not_taken_for_one_without_a_driver(appliance):
    appliance.start()
    appliance.configure(name="other", state_dir="/var/lib/umbel/other")
    assert "another process" in fault_of(appliance)["finding"]


def test_a_missing_driver_package(appliance):
    appliance.run("systemctl stop umbel; apt-get remove '^librte-net-vmxnet3'")
    appliance.configure(ports=[port(VMXNET3)], workers=ONE_WORKER)
    assert "no driver" in fault_of(appliance)["finding"]
    assert "install librte-meta-net" in refusal_of(appliance)
    appliance.obey_doctor(may_reboot=False)
    appliance.start(ports=[port(VMXNET3)], workers=ONE_WORKER)


def test_https_is_served_under_the_unit_with_keys_that_the_hook_has_installed(appliance):
    authority = Authority(appliance.rig.subdirectory("authority"))
    own, origin = authority.issue("films.test"), appliance.origins[4]
    appliance.start()
    appliance.run("apt-get install -q python3; mkdir -p /root/films")
    for name, path in (("fullchain", own.chain), ("privkey", own.key)):
        appliance.run(f"cat >/root/films/{name}.pem <<'END'\n{path.read_text()}END")
    site = {"name": "films", "hosts": ["films.test"], "origins": [origin.url("")]}
    site |= {"certificate": f"{KEYS}/films.crt", "key": f"{KEYS}/films.key"}
    appliance.configure(listen=[{"port": 443, "mode": "sites", "tls": True}], sites=[site])
    appliance.run("RENEWED_LINEAGE=/root/films /usr/share/umbel/certbot-hook")
    origin.handlers["/film"] = lambda exchange: exchange.respond_with_pattern(3_000_000, FOR_A_DAY)
    body = appliance.rig.directory / "film"
    words = ["--cacert", authority.root.certificate, "--resolve", f"films.test:443:{CACHE[4]}"]
    for restarts, status in enumerate((MISS, "hit")):
        if restarts:
            appliance.run("systemctl restart umbel")
            appliance.await_link()
        head = appliance.rig.outside.run(
            "curl", "-sSf", *words, "-D-", "-o", body, "https://films.test/film"
        )
        assert f"edge1; {status}" in head and body.read_bytes() == body_of("/film", 3_000_000)
