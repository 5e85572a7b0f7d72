"""An operator's view of a guest: the docs' commands, doctor's advice, and clients on its NICs."""

import functools
import http.client
import http.server
import itertools
import json
import re
import threading

from rig.guest import BRIDGE, MANAGER, PATIENCE, pci_address
from rig.origin import FOR_A_DAY, ScriptedOrigin, body_of
from rig.process import ROOT, wait_until
from rig.servers import serve
from rig.umbel import render_config

CONFIG = "/etc/umbel/umbel.conf"
ROUTER, CACHE = {4: "192.0.2.1", 6: "2001:db8::1"}, {4: "192.0.2.2", 6: "2001:db8::2"}
NETWORKS = ["192.0.2.0/24", "2001:db8::/64"]
SIZES = [1, 1448, 9000, 100_000, 30_000_000]
MISS = "fwd=uri-miss; stored"
_serial = itertools.count()


def commands_in(page, heading):
    """The lines of the first block of code under it, without their comments."""
    text = (ROOT / page).read_text().split(f"## {heading}\n")[1].split("```\n")[1]
    return [line.split(" #")[0].strip() for line in text.splitlines()]


def port(nic=0, **more):
    addresses = [f"{CACHE[4]}/24", f"{CACHE[6]}/64"]
    return {"driver": "pci", "device": pci_address(nic), "addresses": addresses, **more}


class _Quiet(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        return


class Appliance:
    """The rig is the guest's router, resolver, origin and Debian mirror."""

    def __init__(self, guest, archive):
        self.guest, self.rig, self.run = guest, guest.rig, guest.run
        outside = self.rig.outside
        outside.ip(f"address add {ROUTER[4]}/24 dev {BRIDGE}")
        outside.ip(f"address add {ROUTER[6]}/64 dev {BRIDGE} nodad")
        self.origins = {family: ScriptedOrigin(self.rig, (ROUTER[family], 80)) for family in ROUTER}
        dnsmasq = (
            "dnsmasq --keep-in-foreground --conf-file=/dev/null --no-resolv --no-hosts --pid-file= "
            f"--listen-address={MANAGER} --bind-interfaces --host-record=example.com,{ROUTER[4]}"
        )
        serve(self.rig, outside, dnsmasq.split(), self.rig.subdirectory("dns"), (MANAGER, 53), None)
        with outside.entered():
            mirror = http.server.ThreadingHTTPServer(
                (MANAGER, 80), functools.partial(_Quiet, directory=archive)
            )
        threading.Thread(target=mirror.serve_forever, daemon=True).start()
        self.rig.callback(mirror.server_close)
        self.rig.callback(mirror.shutdown)
        guest.boot()

    def install(self, packages):
        """By the README's line. Its first half has been run where there is a compiler."""
        build, install = commands_in("README.md", "Run it on a real NIC")[0].split(" && ")
        assert build == "scripts/package"
        self.run("rm -rf build; apt-get update")
        self.guest.copy_in(packages, "build")
        return self.run(f"export DEBIAN_FRONTEND=noninteractive; {install}")

    def ctl(self, *words):
        return json.loads(self.run(f"umbelctl --json {' '.join(words)}"))

    def unit(self, name):
        return self.run(f"systemctl show --value -p {name} umbel").strip()

    def journal(self):
        return self.run("journalctl -o cat _SYSTEMD_INVOCATION_ID=" + self.unit("InvocationID"))

    def wait_until(self, condition, what):
        return wait_until(condition, what, PATIENCE / 4, period=0.2)

    def await_link(self, is_up=True):
        def holds():
            status = json.loads(self.guest.attempt("umbelctl --json status").stdout or "{}")
            return status.get("ready") and status["ports"][0]["up"] == is_up and status

        return self.wait_until(holds, "the link was as wanted")

    def findings(self):
        """Those of doctor's that are not "ok"."""
        report = json.loads(self.guest.attempt("umbelctl doctor --json").stdout)
        return [each for each in report["findings"] if each["result"] != "ok"]

    def obey_doctor(self, may_reboot=True):
        """Applies each fix that needs no judgement, until none is left. Returns the rest."""
        for _ in range(6):
            findings, words = self.findings(), []
            commands = [each["fix"][5:] for each in findings if each["fix"].startswith("run: ")]
            for command in commands:
                self.run(command)
            for each in findings if may_reboot else []:
                for added in re.findall(r"add (.*) to the kernel's command line", each["fix"]):
                    words += added.split()
            if words:
                self.guest.kernel_words += words
                self.guest.reboot()
            elif not commands:
                return findings
        raise AssertionError(f"doctor is never satisfied: {findings}")

    def configure(self, **changes):
        """Idle workers sleep, to leave the emulator some time for the devices."""
        config = {
            "name": "edge1",
            "state_dir": "/var/lib/umbel",
            "privileges": {"user": "umbel"},
            "ports": [port()],
            "workers": {"cores": [3, 2], "poll": "adaptive"},
            "cache": {"memory": "128M", "keep": True},
            "listen": [{"port": 3128, "mode": "forward"}],
            "access": {"clients": NETWORKS, "origins": NETWORKS},
            **changes,
        }
        self.run(f"cat >{CONFIG} <<'END'\n{render_config(config)}END")

    def start(self, **changes):
        self.run("systemctl stop umbel")
        self.configure(**changes)
        self.run("systemctl start umbel")
        return self.await_link()

    def fetch(self, target, size, family=4):
        """Checks every byte, and returns the parameters of Cache-Status."""
        origin = self.origins[family]
        origin.handlers[target] = lambda exchange: exchange.respond_with_pattern(size, FOR_A_DAY)
        with self.rig.outside.entered():
            client = http.client.HTTPConnection(CACHE[family], 3128, timeout=60)
            client.request("GET", origin.url(target))
        response = client.getresponse()
        is_right = response.read() == body_of(target, size)
        client.close()
        assert response.status == 200 and is_right
        return response.getheader("Cache-Status").removeprefix("edge1; ")

    def store(self, size=3_000_000):
        """Gives the arguments with which fetch() finds it."""
        stored = f"/{next(_serial)}", size
        assert self.fetch(*stored) == MISS
        return stored

    def check_every_byte(self):
        """Returns what that has added to the counters."""
        before = self.ctl("stats")
        for family, size in itertools.product(CACHE, SIZES):
            target = f"/{next(_serial)}"
            assert [self.fetch(target, size, family) for _ in "ab"] == [MISS, "hit"]
        added = {name: count - before[name] for name, count in self.ctl("stats").items()}
        for name in ("rx_malformed", "rx_bad_checksum", "tx_rejected", "tx_stalls"):
            assert added[name] == 0, name
        return added
