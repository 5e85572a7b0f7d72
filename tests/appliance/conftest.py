"""Each module has a guest of its own, on the HARDWARE that it names. Its tests share that."""

import os
from contextlib import contextmanager

import pytest

from appliance import Appliance
from rig.debian import Release
from rig.guest import Guest, Hardware
from rig.network import Rig
from rig.process import run

RELEASE = Release(os.environ.get("UMBEL_RELEASE", "bookworm"))


@contextmanager
def booted(hardware, packages, disk=None, kernel_words=()):
    system, archive = RELEASE.system(), RELEASE.archive(packages)
    with Rig() as rig:
        guest = Guest(rig, system, disk or system / "disk", hardware)
        guest.kernel_words += kernel_words
        yield Appliance(guest, archive)


@pytest.fixture(scope="session")
def packages():
    return RELEASE.packages()


@pytest.fixture(scope="session")
def installed(packages):
    """The disk of a guest on which the README's first command has been run."""
    disk = packages[0].with_name(f"installed-on-{RELEASE.system().name}.qcow2")
    if not disk.exists():
        with booted(Hardware(nics=()), packages) as appliance:
            appliance.install(packages)
            appliance.guest.power_off()
            run("mv", appliance.guest.disk, disk)
    return disk


@pytest.fixture(scope="module")
def machine(request, packages, installed):
    words = getattr(request.module, "KERNEL_WORDS", ())
    with booted(request.module.HARDWARE, packages, installed, words) as appliance:
        yield appliance


@pytest.fixture
def appliance(machine):
    """The module's machine, whose log is shown if the test fails."""
    yield machine
    print(machine.guest.attempt("journalctl -b -n 60 -u umbel; dmesg | tail").stdout)
