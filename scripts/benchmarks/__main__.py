"""What scripts/bench runs."""

import argparse
import json
import os
import sys
from pathlib import Path

from rig.network import Rig
from rig.process import RigError, exit_on_sigterm

from . import connections, replay, wan, wrk

BENCHMARKS = {"connections": connections, "replay": replay, "wan": wan, "wrk": wrk}


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next(line.split(": ")[1] for line in lines if line.startswith("model name"))
    return f"{model}, {os.cpu_count()} cores, Linux {os.uname().release}"


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/bench", description="Runs one benchmark, as root, in namespaces of its own."
    )
    names = parser.add_subparsers(dest="name", metavar="NAME", required=True)
    for name, module in BENCHMARKS.items():
        options = names.add_parser(name, help=module.SUMMARY, description=module.__doc__)
        options.add_argument("--json", action="store_true", help="print one JSON object")
        module.add_arguments(options)
    arguments = parser.parse_args()
    exit_on_sigterm()
    try:
        with Rig() as rig:
            figures = BENCHMARKS[arguments.name].measure(rig, arguments)
    except (RigError, OSError) as error:
        sys.exit(f"scripts/bench: {error}")
    except KeyboardInterrupt:
        sys.exit("scripts/bench: interrupted")

    if arguments.json:
        print(json.dumps({"name": arguments.name, "machine": machine(), "figures": figures}))
    else:
        print(f"{arguments.name} on {machine()}")
        for name, value in figures.items():
            print(f"  {name:<28}{value:>16,{'d' if isinstance(value, int) else '.3f'}}")
    if any(value for name, value in figures.items() if name.endswith("wrong_bodies")):
        sys.exit("scripts/bench: some bodies were wrong")


main()
