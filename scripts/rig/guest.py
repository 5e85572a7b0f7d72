"""A virtual machine in a rig, with emulated PCI NICs and a second network for ssh.

The CPU is emulated too, as a machine that is itself virtual seldom has a KVM that works.
"""

import json
import socket
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .network import Rig
from .process import CommandFailed, RigError, Word, run, wait_until

MANAGER, GUEST = "198.18.200.1", "198.18.200.2"  # as debian.py has told the guest
BRIDGE = "switch"
PATIENCE = 600
KERNEL_WORDS = "root=/dev/vda rw console=ttyS0 quiet mitigations=off"
MODELS = {
    "virtio": "virtio-net-pci,disable-legacy=on,iommu_platform=on,mq=on,vectors=6",
    "e1000e": "e1000e",
    "vmxnet3": "vmxnet3",
}


@dataclass(frozen=True)
class Hardware:
    """The NICs are on the last NUMA node. A virtio NIC has two queues."""

    nics: tuple[str, ...] = ("virtio",)
    nodes: int = 1
    iommu_bits: int | None = 48
    has_nvme: bool = False
    gibibytes: int = 2


def pci_address(nic: int) -> str:
    return f"0000:{0x3b + nic:02x}:00.0"


def tap_of(nic: int) -> str:
    return f"nic{nic}"


class Guest:
    """Its NICs are on the rig's BRIDGE. It writes to `disk`, an overlay of `base`."""

    def __init__(self, rig: Rig, system: Path, base: Path, hardware: Hardware) -> None:
        self.rig, self.system, self.hardware = rig, system, hardware
        self.directory = rig.subdirectory("guest")
        self.disk, self.nvme = self.directory / "disk.qcow2", self.directory / "nvme"
        self.kernel_words = KERNEL_WORDS.split()
        kind = "qcow2" if base.suffix == ".qcow2" else "raw"
        run("qemu-img", "create", "-q", "-f", "qcow2", "-b", base, "-F", kind, self.disk)
        run("truncate", "--size=512M", self.nvme)
        self._lay_cables()

    def _lay_cables(self) -> None:
        ip = self.rig.outside.ip
        ip("tuntap add management mode tap")
        ip(f"address add {MANAGER}/24 dev management")
        ip("link set management up")
        ip(f"link add {BRIDGE} address 02:00:00:00:00:01 up type bridge mcast_snooping 0")
        for number, model in enumerate(self.hardware.nics):
            ip(f"tuntap add {tap_of(number)} mode tap" + " multi_queue" * (model == "virtio"))
            ip(f"link set {tap_of(number)} mtu 9000 master {BRIDGE} up")
            ip(f"link set {tap_of(number)} type bridge_slave isolated on")

    def _machine(self) -> list[Word]:
        hardware = self.hardware
        words = "-nodefaults -display none -accel tcg,thread=multi -cpu max"
        words += f" -machine q35,sata=off -m {hardware.gibibytes}G"
        words += f" -smp 4,sockets={hardware.nodes}"
        for node in range(hardware.nodes):
            size, cpus = (hardware.gibibytes << 10) // hardware.nodes, 4 // hardware.nodes
            words += f" -object memory-backend-ram,id=ram{node},size={size}M -numa node"
            words += f",memdev=ram{node},cpus={node * cpus}-{node * cpus + cpus - 1}"
        if hardware.iommu_bits:
            words += " -device intel-iommu,intremap=on,caching-mode=on"
            words += f",aw-bits={hardware.iommu_bits}"
        return list(words.split())

    def _devices(self) -> list[Word]:
        words = f"-drive file={self.disk},if=none,id=root,cache=unsafe"
        words += " -device virtio-blk-pci,drive=root"
        words += " -netdev tap,id=management,ifname=management,script=no"
        words += " -device virtio-net-pci,netdev=management,mac=52:54:00:00:c8:02,romfile="
        words += f" -device pxb-pcie,id=bus,bus_nr=0x3a,numa_node={self.hardware.nodes - 1}"
        for number, model in enumerate(self.hardware.nics):
            tap = tap_of(number)
            words += f" -device pcie-root-port,id=slot{number},bus=bus,chassis={number + 1}"
            words += f" -netdev tap,id={tap},ifname={tap},script=no,vhost=off"
            words += ",queues=2" * (model == "virtio")
            words += f" -device {MODELS[model]},netdev={tap},bus=slot{number},romfile="
        if self.hardware.has_nvme:
            words += f" -drive file={self.nvme},if=none,id=nvme,format=raw -device nvme,drive=nvme"
            words += ",serial=cache1,bus=pcie.0,logical_block_size=4096,physical_block_size=4096"
        return list(words.split())

    def boot(self) -> None:
        root = self.system / "root"
        words: list[Word] = [
            *("qemu-system-x86_64", *self._machine(), *self._devices()),
            *("-kernel", root / "vmlinuz", "-initrd", root / "initrd.img"),
            *("-append", " ".join(self.kernel_words), "-serial", "stdio"),
            *("-qmp", f"unix:{self.directory}/qmp,server,nowait"),
        ]
        self.qemu = self.rig.start(self.rig.outside, words, self.directory / "console")
        self._await_login(None)

    def _await_login(self, old_boot: str | None) -> None:
        def has_booted() -> bool:
            if self.qemu.process.poll() is not None:
                raise RigError("QEMU has exited")
            return self.attempt("cat /proc/sys/kernel/random/boot_id").stdout not in ("", old_boot)

        try:
            wait_until(has_booted, "the guest had booted", PATIENCE, period=0.5)
        except RigError as error:
            raise RigError(f"{error}; its console ends:\n{self.qemu.output()[-6000:]}") from None
        # A login takes seconds here, so all later commands share one.
        words = ["ssh", "-MN", *self._ssh_options(), GUEST]
        self._login = self.rig.start(self.rig.outside, words, self.directory / "ssh.log")
        self.attempt("systemctl is-system-running --wait")

    def _ssh_options(self) -> list[str]:
        options = {
            "IdentityFile": self.system / "key",
            "UserKnownHostsFile": "/dev/null",
            "StrictHostKeyChecking": "no",
            "BatchMode": "yes",
            "LogLevel": "ERROR",
            "ConnectTimeout": 10,
            "KexAlgorithms": "curve25519-sha256",
            "User": "root",
            "ControlPath": self.directory / "ssh",
        }
        return ["-F/dev/null", *(f"-o{name}={value}" for name, value in options.items())]

    def attempt(self, script: str) -> "subprocess.CompletedProcess[str]":
        """Runs it as root."""
        words = self.rig.outside.command("ssh", "-n", *self._ssh_options(), GUEST, script)
        return subprocess.run(
            [str(word) for word in words], capture_output=True, text=True, timeout=PATIENCE
        )

    def run(self, script: str) -> str:
        done = self.attempt(script)
        if done.returncode != 0:
            said = done.stdout + done.stderr
            raise CommandFailed(f"{script} exited with {done.returncode}: {said}", done.stdout)
        return done.stdout

    def copy_in(self, files: list[Path], directory: str) -> None:
        self.run(f"mkdir -p {directory}")
        self.rig.outside.run("scp", *self._ssh_options(), *files, f"{GUEST}:{directory}")

    def monitor(self, line: str) -> Any:
        """A command of QEMU's human monitor."""
        command = {"execute": "human-monitor-command", "arguments": {"command-line": line}}
        with socket.socket(socket.AF_UNIX) as connection:
            connection.connect(str(self.directory / "qmp"))
            connection.sendall(b'{"execute": "qmp_capabilities"}' + json.dumps(command).encode())
            messages = map(json.loads, connection.makefile())
            replies = (each for each in messages if "return" in each or "error" in each)
            next(replies)
            return next(replies)["return"]

    def set_link(self, nic: int, is_up: bool) -> None:
        self.monitor(f"set_link {tap_of(nic)} {'on' if is_up else 'off'}")

    def power_off(self) -> None:
        self.attempt("systemctl poweroff")
        self.qemu.process.wait(PATIENCE)
        self._login.stop()

    def reboot(self) -> None:
        """With the present `kernel_words`."""
        self.power_off()
        self.boot()

    def reset(self) -> None:
        """As the button would."""
        boot = self.run("cat /proc/sys/kernel/random/boot_id")
        self._login.stop()
        self.monitor("system_reset")
        self._await_login(boot)
