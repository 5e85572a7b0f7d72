"""umbelctl's doctor, init, import-squid and shell."""

import json
import os
import pty
import select
import socket

import pytest

from helpers import attempt
from rig.process import run
from rig.trust import Operator
from rig.umbel import UMBELCTL

PCI = "sys/bus/pci/devices/0000:3b:00.0"
SQUID = """
acl localnet src 10.0.0.0/255.0.0.0 \\
    fc00::/7   # two lines
acl guests src 172.16.0.1-172.16.0.9
acl SSL_ports port 443 8443
acl ads dstdomain .ads.example
acl later src 192.168.0.0/16
http_access deny CONNECT !SSL_ports
http_access deny ads
http_access allow localnet
http_access deny guests
http_access allow later
http_port 8080
cache_peer 192.0.2.9 parent 3128 3130 no-digest
cache_mem 512 MB
maximum_object_size 4096 KB
connect_timeout 2 minutes
refresh_pattern \\.(deb|rpm)$ 1440 100% 1440
refresh_pattern ^ftp: 1440 20% 10080
refresh_pattern . 0 20% 4320
ssl_bump peek all
"""


@pytest.fixture
def host(rig):
    """The routes of the machine below."""
    queues = "numrxqueues 64 numtxqueues 64"
    rig.inside.ip(f"link add bond0 up {queues} type veth peer eth1 {queues}")
    rig.inside.ip("link set eth1 up")
    rig.inside.ip("route add default dev bond0")
    with rig.inside.entered():
        yield rig.inside


@pytest.fixture
def machine(host, tmp_path, monkeypatch):
    """eth0 is under the bond that has the default route. eth1 is free, and has 64 queues."""
    root = tmp_path / "root"
    files = {
        "proc/meminfo": "MemTotal: 8388608 kB\nMemAvailable: 8000000 kB",
        "sys/firmware/acpi/tables/DMAR": "",
        "sys/devices/system/node/online": "0-1",
        **{
            f"sys/devices/system/node/node{node}/meminfo": f"Node {node} MemTotal: 4194304 kB"
            for node in range(2)
        },
        "sys/devices/system/cpu/online": "0-63",
        "sys/devices/system/node/node1/cpulist": "32-63",
        "sys/class/net/eth0/upper_bond0": "",
        "sys/class/net/eth0/device/numa_node": "0",
        "sys/class/net/eth1/device/numa_node": "1",
        f"{PCI}/class": "0x020000",
        f"{PCI}/net/eth1": "",
    }
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text + "\n")
    (root / PCI / "driver").symlink_to("../ixgbe")
    (root / "proc/self").mkdir()
    (root / "proc/self/exe").symlink_to(root / "umbelctl")
    monkeypatch.setenv("UMBEL_ROOT", str(root))
    return root


def bind(machine, driver):
    (machine / PCI / "driver").unlink()
    (machine / PCI / "driver").symlink_to(f"../{driver}")


def answer_probes(machine, **limits):
    """In the place of umbeld, which would find no such NIC."""
    answer = {"limits": {"queues": 64, "mtu": 9000, "needs_power_of_two": False, **limits}}
    (machine / "umbeld").write_text(f"#!/bin/sh\necho '{json.dumps(answer)}'\n")
    (machine / "umbeld").chmod(0o755)


def fixes(config):
    done = attempt(UMBELCTL, "doctor", config, "--json")
    report = json.loads(done.stdout)
    assert report["ok"] == (done.returncode == 0)
    return report["ok"], " ".join(each["fix"] or "" for each in report["findings"])


def test_init_takes_the_free_nic_and_doctor_says_what_it_needs(machine, tmp_path):
    config = tmp_path / "umbel.conf"
    config.write_text("old")
    assert fixes(config) == (False, "mend that, or write a new file with: umbelctl init")
    run(UMBELCTL, "init", config, "192.0.2.77/24", "192.0.2.1")
    assert '"eth1"' in config.read_text() and 'clients = [ "192.0.2.0/24" ]' in config.read_text()
    assert (tmp_path / "umbel.conf.1").read_text() == "old"
    ok, said = fixes(config)
    wanted = ["ethtool -L eth1", "hugepagesz=2M hugepages=0:", ",1:1536 ", "isolcpus=", "32-63"]
    assert not ok and all(each in said for each in wanted)

    run(UMBELCTL, "init", config, "192.0.2.77/24", "192.0.2.1", "3B:00.0")
    ok, said = fixes(config)
    assert not ok and "intel_iommu=on" in said and "set-override" not in said
    (machine / "sys/firmware/acpi/tables/DMAR").unlink()
    assert "set-override 0000:3b:00.0 uio_pci_generic" in fixes(config)[1]
    (machine / PCI / "iommu_group").symlink_to("../7")
    ok, said = fixes(config)
    assert not ok and "set-override 0000:3b:00.0 vfio-pci" in said
    bind(machine, "vfio-pci")
    answer_probes(machine)
    ok, said = fixes(config)
    assert ok and "set-override" in said  # as a reboot would undo it
    (machine / "etc/driverctl.d").mkdir(parents=True)
    (machine / "etc/driverctl.d/pci-0000:3b:00.0").write_text("vfio-pci\n")
    assert "set-override" not in fixes(config)[1]


@pytest.fixture
def config(machine, tmp_path):
    """For the PCI NIC."""
    run(UMBELCTL, "init", tmp_path / "umbel.conf", "192.0.2.77/24", "192.0.2.1", "3b:00.0")
    answer_probes(machine)
    return tmp_path / "umbel.conf"


@pytest.mark.parametrize(
    "driver, chosen", [("virtio-pci", "eth1"), ("vfio-pci", "0000:3b"), ("igb_uio", "0000:3b")]
)
def test_init_prefers_only_a_nic_that_was_given_to_dpdk(machine, config, driver, chosen):
    bind(machine, driver)
    said = run(UMBELCTL, "init", config, "192.0.2.77/24")
    assert f'device = "{chosen}' in config.read_text()
    assert ("slower than nginx" in said) == (chosen == "eth1")


def test_a_state_dir_that_cannot_be_made_is_a_fault(machine, config):
    bind(machine, "mlx5_core")
    assert fixes(config)[0]
    config.write_text(config.read_text().replace("/var/lib/umbel", "/dev/null/state"))
    assert not fixes(config)[0]


def test_af_xdp_takes_one_worker_where_the_queues_cannot_be_changed(machine, host, tmp_path):
    host.ip("link add fixed link eth1 numrxqueues 4 type macvlan")
    for queue in range(4):
        (machine / f"sys/class/net/fixed/queues/rx-{queue}").mkdir(parents=True)
    run(UMBELCTL, "init", tmp_path / "umbel.conf", "192.0.2.77/24", "192.0.2.1", "fixed")
    ok, said = fixes(tmp_path / "umbel.conf")
    assert ok and "ethtool" not in said


def test_mlx5_needs_no_iommu_and_no_binding(machine, config):
    bind(machine, "mlx5_core")
    ok, said = fixes(config)
    assert ok and "iommu" not in said and "driverctl" not in said


def test_doctor_knows_what_a_bound_nic_may_still_lack(machine, config):
    bind(machine, "vfio-pci")
    (machine / PCI / "iommu_group").symlink_to("../7")
    config.write_text(config.read_text().replace("addresses", "mtu = 9000; addresses"))
    assert fixes(config)[0]
    answer_probes(machine, mtu=1500)
    assert not fixes(config)[0] and "lower the port's mtu" in fixes(config)[1]
    answer_probes(machine)

    (machine / PCI / "vendor").write_text("0x8086\n")
    (machine / PCI / "device").write_text("0x1592\n")
    assert not fixes(config)[0] and "firmware-misc-nonfree" in fixes(config)[1]
    (machine / "lib/firmware/intel/ice/ddp").mkdir(parents=True)
    (machine / "lib/firmware/intel/ice/ddp/ice.pkg").touch()
    assert fixes(config)[0]

    (machine / PCI / "iommu/intel-iommu").mkdir(parents=True)
    for capabilities, is_narrow in (("d2008c22260686", False), ("d2008c22230686", True)):
        (machine / PCI / "iommu/intel-iommu/cap").write_text(capabilities)
        assert ("lower cache.memory" in fixes(config)[1]) == is_narrow

    (machine / PCI / "../7/devices/0000:3b:00.1").mkdir(parents=True)
    (machine / PCI / "../0000:3b:00.1").mkdir()
    (machine / PCI / "../0000:3b:00.1/driver").symlink_to("../ixgbe")
    assert not fixes(config)[0] and "another slot" in fixes(config)[1]


def test_what_would_stop_the_start_is_a_fault_and_doctors_commands_mend_it(site):
    umbel = site.umbel
    umbel.state_dir.mkdir()
    umbel.configure(
        ports=[{**umbel.config["ports"][0], "driver": "tap", "device": "tap0"}],
        privileges={"user": "nobody"},
        trust=Operator(site.rig).issue("edge1"),
        log={"access": str(umbel.directory / "new 'logs'/$(access).log")},
        metrics={"listen": "127.0.0.1:9464"},
    )

    def faults():
        doctor = site.rig.inside.command(UMBELCTL, "doctor", umbel.config_path, "--json")
        findings = json.loads(attempt(*doctor).stdout)["findings"]
        return [each["fix"] for each in findings if each["result"] == "fault"]

    os.chmod(os.path.dirname(umbel.config["trust"]["identity"]), 0o755)
    for fix in faults():
        run("sh", "-c", fix.removeprefix("run: "))
    with site.rig.inside.entered(), socket.create_server(("127.0.0.1", 9464)):
        assert faults() == ["choose another, or stop what has it"]
    assert faults() == []
    umbel.start()
    assert faults() == []


@pytest.mark.parametrize(
    "route",
    [
        "-6 route add default dev eth1",
        "route add default dev eth1 table 7",
        "route replace default nexthop dev bond0 nexthop dev eth1",
    ],
)
def test_neither_will_have_the_nic_of_the_default_route(machine, host, tmp_path, route):
    config = tmp_path / "umbel.conf"
    done = attempt(UMBELCTL, "init", config, "192.0.2.77/24", "192.0.2.1", "eth0")
    assert done.returncode == 1 and "default route" in done.stderr and not config.exists()
    assert (
        "on none of this port's"
        in attempt(UMBELCTL, "init", config, "192.0.2.7/24", "10.0.0.1").stderr
    )
    run(UMBELCTL, "init", config, "192.0.2.77/24", "192.0.2.1", "3b:00.0")
    (machine / PCI / "iommu_group").symlink_to("../7")
    host.ip("address add 192.0.2.9/24 dev eth1")
    assert all(each in fixes(config)[1] for each in ("another NIC", "vfio-pci"))
    host.ip(route)
    ok, said = fixes(config)
    assert not ok and "another NIC" in said and "vfio-pci" not in said
    assert "no NIC is free" in attempt(UMBELCTL, "init", config, "192.0.2.77/24").stderr


@pytest.mark.parametrize("encoding, ending", [("utf-8", "\n"), ("utf-16", "\r\n")])
def test_a_squid_conf_is_translated_and_lets_in_nobody_new(tmp_path, encoding, ending):
    (tmp_path / "squid.conf").write_text(SQUID, encoding=encoding, newline=ending)
    report = json.loads(run(UMBELCTL, "import-squid", tmp_path / "squid.conf", "--json"))
    for wanted in [
        'clients = [ "10.0.0.0/8", "fc00::/7" ];',
        "connect_ports = [ 443, 8443 ];",
        "# With af_xdp, large hits",
        '{ port = 8080; mode = "forward"; }',
        '{ address = "192.0.2.9:3128"; type = "parent"; lookup = "icp"; icp_port = 3130; }',
        'memory = "512M"; max_object = "4096K"; heuristic_percent = 20; heuristic_max = "4320m";',
        '{ hosts = [ "*.ads.example", "ads.example" ]; action = "deny"; }',
        '{ path = "*.rpm"; lifetime = "1440m"; }',
        'connect = "2m";',
    ]:
        assert wanted in report["config"]
    left = {each["line"]: each["partly"] for each in report["untranslated"]}
    assert left == {4: False, 11: False, 12: False, 18: True, 19: False, 21: False}


def imported(tmp_path, lines):
    (tmp_path / "squid.conf").write_text(lines.replace("; ", "\n"))
    return json.loads(attempt(UMBELCTL, "import-squid", tmp_path / "squid.conf", "--json").stdout)


@pytest.mark.parametrize(
    "lines",
    [
        "if 0 = 1; http_access allow all; endif",
        "http_port 127.0.0.1:3128; http_access allow all",
        "acl to_lab src 10.1.0.0/16; http_access deny to_lab; http_access allow all",
        "include conf.d/*.conf; http_access allow all",
        "http_access allow all; adapted_http_access deny !net",
        f"http_access deny {'a ' * 1100}; http_access allow all",
    ],
    ids=lambda lines: lines[:20],
)
def test_what_may_keep_clients_out_is_never_just_dropped(tmp_path, lines):
    report = imported(tmp_path, lines)
    assert report["error"] and report["untranslated"]


def test_denials_add_up_and_units_keep_their_worth(tmp_path):
    report = imported(
        tmp_path,
        "acl a port 443 22; acl b port 443; http_access deny CONNECT !a; "
        "http_access deny CONNECT !b; acl b port 22; http_access allow all; max_stale 1 month",
    )
    assert "connect_ports = [ 443 ];" in report["config"] and '"30d"' in report["config"]
    assert [each["line"] for each in report["untranslated"]] == [5]


def test_debians_own_squid_conf_lets_in_nobody_and_says_so():
    done = attempt(UMBELCTL, "import-squid", "/etc/squid/squid.conf")
    assert done.returncode == 1 and "access" in done.stderr.splitlines()[-1]
    assert "port = 3128" in done.stdout and "`include /etc/squid/conf.d/*.conf`" in done.stderr


def test_the_shell_completes_remembers_and_outlives_a_mistake(site, tmp_path):
    def session(*steps):
        pid, terminal = pty.fork()
        if pid == 0:
            os.execve(
                UMBELCTL,
                [UMBELCTL, "-s", site.umbel.socket],
                {"HOME": str(tmp_path), "TERM": "xterm"},
            )
        for typed, awaited in [("", ""), *steps]:
            os.write(terminal, typed.encode())
            seen = ""
            while awaited not in seen or not seen.endswith("umbel> "):
                assert select.select([terminal], [], [], 30)[0], seen
                seen += os.read(terminal, 65536).decode()
        os.write(terminal, b"quit\n")
        assert os.waitpid(pid, 0)[1] == 0
        os.close(terminal)

    site.start()
    session(
        ("stauts\n", "did you mean"),
        ("se\t timeouts.coll\t '7s'\n", "timeouts.collapse            7s"),
    )
    site.umbel.ctl("reload")
    session(("\x10\x10\n", "timeouts.collapse            7s"))
    assert site.umbel.ctl("get", "timeouts.collapse") == {"timeouts.collapse": "7s"}
