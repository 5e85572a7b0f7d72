"""A small server: an IOMMU of 39 bits that is off at first, and hugepages of 1 GiB by default."""

from rig.guest import Hardware

HARDWARE = Hardware(iommu_bits=39, gibibytes=4)
KERNEL_WORDS = ["intel_iommu=off", "default_hugepagesz=1G", "hugepages=1"]


def test_doctors_advice_ends_in_zero_copy_from_a_gigantic_page(appliance):
    appliance.configure()
    assert "driverctl" not in " ".join(each["fix"] for each in appliance.findings())
    assert appliance.obey_doctor() == []
    assert "39 bits" in appliance.run("umbelctl doctor")
    nic = appliance.start()["ports"][0]
    assert nic["zero_copy"] and nic["tso"] and "hugepages of 1 GiB" in appliance.journal()
    assert appliance.check_every_byte()["tx_segmented"]
    stored = appliance.store()
    appliance.start()
    assert appliance.fetch(*stored) == "hit"


def test_a_cache_too_large_for_those_is_kept_on_pages_of_2_mib(appliance):
    cache = {"memory": "1G", "keep": True, "hugepages": "require"}
    assert appliance.start(cache=cache)["ports"][0]["zero_copy"]
    stored = appliance.store()
    appliance.start(cache=cache)
    assert appliance.fetch(*stored) == "hit" and "/dev/hugepages2M/" in appliance.journal()
