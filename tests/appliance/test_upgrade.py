"""From the last release's package, with a warm arena, a disk and an overlay."""

import pytest

from appliance import port
from conftest import RELEASE, booted
from rig.guest import Hardware, pci_address
from rig.history import RELEASED

OVERLAY = {"networks": ["192.0.2.0/24"], "bootstrap": ["127.0.0.1:4134"]}
TRUST = "/var/lib/umbel/trust"


def member(name):
    return {"name": name, "trust": {"identity": f"{TRUST}/{name}.identity"}}


def has_joined(appliance):
    return appliance.ctl("overlay")["state"] == "joined"


def start_a_neighbour(appliance):
    """Of the old release, and it stays so."""
    appliance.configure(
        **member("other"),
        state_dir="/var/lib/umbel/other",
        ports=[port(driver="memif", device="/run/other.memif", addresses=["192.0.2.3/24"])],
        workers={"cores": [1], "poll": "adaptive"},
        cache={"memory": "16M", "hugepages": "off"},
        overlay={"networks": OVERLAY["networks"], "port": 4134},
    )
    appliance.run(
        "cp /usr/sbin/umbeld /etc/umbel/umbel.conf /srv; "
        "systemd-run --service-type=notify /srv/umbeld -c /srv/umbel.conf"
    )


@pytest.mark.skipif(RELEASE.name != "bookworm", reason="that release builds only on Debian 12")
def test_an_upgrade_keeps_the_cache_and_the_overlay(packages):
    released = RELEASE.packages(RELEASED)
    RELEASE.archive(packages)
    with booted(Hardware(), released) as appliance:
        appliance.install(released)
        appliance.run(
            f"driverctl set-override {pci_address(0)} vfio-pci; umbelctl trust init {TRUST}; "
            f"for name in edge1 other; do umbelctl trust issue {TRUST} $name; done; "
            f"chown -R umbel {TRUST}"
        )
        start_a_neighbour(appliance)
        disk = [{"path": "/var/lib/umbel/store", "size": "64M"}]
        appliance.start(**member("edge1"), overlay=OVERLAY, disk=disk)
        appliance.wait_until(lambda: has_joined(appliance), "the old release had joined")
        stored, old_pid = appliance.store(), appliance.unit("MainPID")

        appliance.guest.copy_in(packages, "alone")
        refused = appliance.guest.attempt("apt-get install ./alone/umbel_*.deb")
        assert refused.returncode != 0 and "package umbel-dht" in refused.stdout + refused.stderr
        assert appliance.unit("MainPID") == old_pid and has_joined(appliance)

        appliance.install(packages)
        assert appliance.await_link()["ports"][0]["limits"] and appliance.fetch(*stored) == "hit"
        assert "re-attached" in appliance.journal() and appliance.ctl("stats")["disk_objects"]
        appliance.wait_until(lambda: has_joined(appliance), "the new release had joined")
        assert appliance.run("ps -C umbel-dht -o user=") == "umbel\n"
