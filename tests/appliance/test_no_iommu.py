"""A machine with no IOMMU at all, as many virtual ones are."""

from appliance import port
from rig.guest import Hardware

HARDWARE = Hardware(iommu_bits=None)


def test_doctors_advice_ends_in_hits_and_status_says_why_they_are_copied(appliance):
    appliance.configure()
    left = appliance.obey_doctor(may_reboot=False)
    assert "iommu" in [each["check"] for each in left]
    assert all(each["result"] == "warning" for each in left)
    nic = appliance.start()["ports"][0]
    assert (nic["zero_copy"], nic["why_no_zero_copy"]) == (False, "the machine has no IOMMU")
    assert (nic["tso"], nic["why_no_tso"]) == (False, "it needs zero copy")
    appliance.check_every_byte()
    assert "another process" in appliance.guest.attempt(f"umbeld --probe {nic['device']}").stdout
    assert appliance.fetch(*appliance.store()) == "hit"


def test_af_xdp_works_within_the_units_limits(appliance):
    appliance.run("systemctl stop umbel; ip link add near type veth peer far; ip link set far up")
    status = appliance.start(
        ports=[port(driver="af_xdp", device="near")],
        workers={"cores": [3], "poll": "adaptive"},
        hashing={"engine": "nic"},
    )
    assert status["ports"][0]["firmware"] and status["ports"][0]["why_no_zero_copy"]
    appliance.run("ip address add 192.0.2.9/24 dev far; ethtool -K far tx off")
    said = appliance.run("curl -sS -m 60 -X PURGE -x 192.0.2.2:3128 -i http://192.0.2.9/")
    assert said.startswith("HTTP/1.1 403")
    appliance.run("systemctl stop umbel")
    assert "xdp" not in appliance.run("ip link show near")
