"""Keys of 50 bytes, 32 at a time, through each MD5 kernel that this CPU has and through OpenSSL's
quickest calls. `vs_openssl` is for the kernel that a worker would choose."""

import argparse
import json

from rig.network import Rig
from rig.process import BUILD, run

from .turns import Figures

SUMMARY = "the MD5 kernels, against OpenSSL"
CHART = "Nanoseconds for a key", "_ns"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has none."""


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    return dict(json.loads(run(BUILD / "scripts" / "md5")))
