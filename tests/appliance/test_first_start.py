"""A new operator follows the docs on a server of two NUMA nodes, and then runs it."""

import re

import pytest

from appliance import CONFIG, MISS, commands_in, port
from rig.guest import Hardware, pci_address
from rig.origin import FOR_A_DAY

HARDWARE = Hardware(nodes=2, has_nvme=True)
POOL = "/sys/devices/system/node/node%s/hugepages/hugepages-2048kB/nr_hugepages"
DISK = "/dev/disk/by-id/nvme-QEMU_NVMe_Ctrl_cache1"
README = commands_in("README.md", "Run it on a real NIC")


def curl(appliance):
    """The README's last command, whose example.com is here at an address for documentation."""
    appliance.origins[4].handlers["/"] = lambda exchange: exchange.respond(b"example", FOR_A_DAY)
    said = appliance.rig.outside.run(*README[-1].split())
    assert said.endswith("example")
    return re.search("Cache-Status: edge1; (.*)", said)[1]


def test_the_readme_ends_in_a_hit_and_again_after_a_reboot(appliance):
    deployment = commands_in("docs/deployment.md", "Install")
    assert [line for line in deployment if line in README] == README[:-1]
    for line in deployment[1:]:
        if line.startswith("sudoedit"):
            appliance.run(f"""sed -i 's|clients =|origins = [ "192.0.2.1" ]; &|' {CONFIG}""")
        elif "doctor" in line:
            assert appliance.obey_doctor() == []
            appliance.run(line)
        else:
            appliance.run(line + " --count 1" * line.endswith("top"))
    assert appliance.run(f"cat /sys/bus/pci/devices/{pci_address(0)}/numa_node") == "1\n"
    for boot in range(2):
        if boot:
            appliance.guest.reboot()
        status = appliance.await_link()
        assert [curl(appliance) for _ in "ab"] == [MISS, "hit"]
        nic = status["ports"][0]
        assert (nic["driver"], nic["zero_copy"], nic["tso"]) == ("pci", True, True)
        assert nic["why_no_zero_copy"] is None and nic["why_no_tso"] is None
        assert status["workers"] == 2 and status["cache"]["hugepages"]
        assert appliance.unit("NRestarts") == "0" and appliance.findings() == []


def test_the_unit_is_confined_and_umbeld_is_free_of_opendht(appliance):
    said = appliance.run("systemd-analyze security umbel")
    assert float(re.search(r"exposure level for umbel.service: ([\d.]+)", said)[1]) <= 5
    assert "dht" not in appliance.run("ldd /usr/sbin/umbeld /usr/bin/umbel*")


def pools(appliance):
    return [int(count) for count in appliance.run(f"cat {POOL % '*'}").split()]


@pytest.mark.parametrize("each_node", [200, 0])
def test_it_starts_however_the_hugepages_are_spread_and_gives_them_back(appliance, each_node):
    appliance.run("systemctl stop umbel; rm -f /dev/hugepages*/umbel-*")
    appliance.run(f"echo {each_node} | tee {POOL % '*'}")
    assert pools(appliance) == [each_node] * 2
    status = appliance.start(cache={"memory": "512M", "hugepages": "require"})
    assert status["ports"][0]["zero_copy"] and appliance.fetch(*appliance.store()) == "hit"
    assert "hugepages" in [each["check"] for each in appliance.findings()]
    appliance.run("systemctl stop umbel")
    appliance.wait_until(lambda: pools(appliance) == [each_node] * 2, "the pages were back")


def test_hugepages_are_given_back_when_dpdk_dies_with_them(appliance):
    appliance.run(f"systemctl stop umbel; echo 0 | tee {POOL % '*'}")
    appliance.configure(cache={"memory": "64M"})
    appliance.run(
        f"""umbeld -c {CONFIG} 2>/dev/null &
        until data=$(pgrep -P $! umbel-data) && pgrep -P $data; do :; done
        kill -ABRT $data; ! wait $!"""
    )
    appliance.wait_until(lambda: pools(appliance) == [0, 0], "the pages were back")


def test_it_waits_for_driverctl(appliance):
    appliance.run("systemctl stop umbel")
    appliance.configure()
    appliance.run(f"echo {pci_address(0)} >/sys/bus/pci/drivers/vfio-pci/unbind")
    appliance.run("systemctl start --no-block umbel")
    appliance.wait_until(lambda: "waiting for driverctl" in appliance.journal(), "it waited")
    appliance.run(f"driverctl load-override {pci_address(0)}")
    assert appliance.await_link()["dataplane"]["restarts"] == 0
    assert appliance.unit("NRestarts") == "0"


def test_each_process_can_be_killed(appliance):
    appliance.start()
    assert appliance.unit("OOMPolicy") == "continue"
    stored = appliance.store()
    picks = [lambda s: s["dataplane"]["pid"], lambda s: s["control"]["pid"], lambda s: s["pid"]]
    for pick in picks:
        pid = pick(appliance.ctl("status"))
        appliance.run(f"kill -KILL {pid}")
        appliance.wait_until(lambda: pick(appliance.await_link()) not in (0, pid), "it was back")
        assert appliance.fetch(*stored) == "hit"
    data = appliance.ctl("status")["dataplane"]["pid"]
    assert set(appliance.run(f"grep -h CapPrm /proc/{data}/task/*/status").split()) == {
        "CapPrm:",
        "0" * 16,
    }


def test_a_reload_says_whether_it_took_and_a_restart_stays_warm(appliance):
    elsewhere = {"state_dir": "/var/lib/umbel/edge1"}
    appliance.start(**elsewhere)
    stored = appliance.store()
    appliance.configure(**elsewhere, timeouts={"connect": "7s"})
    appliance.run("systemctl reload umbel")
    for refused in ({"ports": [port(mtu=9000)]}, {"no_such_key": 1}):
        appliance.configure(**elsewhere, **refused)
        assert appliance.guest.attempt("systemctl reload umbel").returncode != 0
    appliance.configure(**elsewhere)
    assert appliance.ctl("get", "timeouts.connect") == {"timeouts.connect": "7s"}
    appliance.run("systemctl restart umbel")
    appliance.await_link()
    assert appliance.fetch(*stored) == "hit"


def test_a_disk_of_4_kib_sectors_outlasts_a_restart_and_a_hard_reset(appliance):
    disk = {"disk": [{"path": DISK}], "cache": {"memory": "64M", "disk_admission": "all"}}
    appliance.run(f"systemctl stop umbel; chown umbel {DISK}")
    appliance.configure(**disk)
    assert "privileges" in [each["check"] for each in appliance.findings()]
    assert all(each["result"] == "warning" for each in appliance.obey_doctor(may_reboot=False))
    appliance.start(**disk)
    appliance.ctl("disk", "format", DISK)
    stored = appliance.store(20_000_000)
    control = appliance.ctl("status")["control"]["pid"]
    allowed = appliance.run(f"grep -h Cpus_allowed_list /proc/{control}/task/*/status")
    assert set(allowed.split()[1::2]) == {"0-1"}
    for end in (lambda: appliance.run("systemctl restart umbel; sync"), appliance.guest.reset):
        end()
        appliance.await_link()
        assert appliance.fetch(*stored).startswith("hit")
        assert appliance.ctl("stats")["disk_failures"] == 0 and appliance.ctl("disk")["hits"]


def test_a_place_that_the_unit_hides_is_a_fault(appliance):
    appliance.run("systemctl stop umbel")
    for change in ({"state_dir": "/home/umbel"}, {"log": {"access": "/etc/umbel/access.log"}}):
        appliance.configure(**change)
        faults = [each["finding"] for each in appliance.findings() if each["result"] == "fault"]
        assert len(faults) == 1 and "the systemd unit does not let" in faults[0]


def test_removing_stops_it_and_purging_leaves_nothing(appliance):
    appliance.start()
    appliance.run("apt-get remove umbel")
    assert appliance.guest.attempt("pgrep umbel").stdout == ""
    appliance.run(f"ls {CONFIG} /var/lib/umbel /dev/hugepages*/umbel-edge1.arena")
    appliance.run("apt-get purge umbel")
    left = "find /etc /var/lib /var/log /dev/shm /dev/hugepages* -name '*umbel*'"
    assert appliance.run(left) == ""
