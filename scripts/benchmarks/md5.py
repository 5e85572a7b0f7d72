"""Keys of 50 bytes, 32 at a time, through each MD5 kernel that this CPU has and through OpenSSL's
quickest calls. `vs_openssl` is for the kernel that a worker would choose."""

import argparse

from rig.network import Rig

from .harness.figures import Figures, printed_by

SUMMARY = "the MD5 kernels, against OpenSSL"
CHART = "Nanoseconds for a key", "_ns"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    return printed_by("md5")
