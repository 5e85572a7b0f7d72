"""What scripts/bench runs."""

import argparse
import json
import os
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType

from rig.network import Rig
from rig.process import RigError, exit_on_sigterm

from .harness.chart import bar_chart
from .harness.figures import Figures

NAMES = [
    *("small-hits", "new-connections", "large-hits", "misses", "latency", "scale", "md5", "lookup"),
    *("wrk", "wan", "connections", "replay", "conformance", "tdif", "policies", "simulator"),
    *("digests", "bloom", "icp", "community", "mirror", "firmware", "disk", "multicast", "pool"),
    *("overlay", "churn", "soak", "sites", "tls", "h2", "isolation", "pacing"),
    *("offloaded", "paths", "mix", "same-link"),
]
BENCHMARKS = {name: import_module("." + name.replace("-", "_"), __package__) for name in NAMES}


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    model = next(line.split(": ")[1] for line in lines if line.startswith("model name"))
    return f"{model}, {os.cpu_count()} cores, Linux {os.uname().release}"


def is_charted_from_figures(module: ModuleType) -> bool:
    return hasattr(module, "CHART") or hasattr(module, "chart")


def chart_of(module: ModuleType, figures: Figures) -> str:
    if hasattr(module, "chart"):
        return str(module.chart(figures))
    title, suffix = module.CHART
    bars = {name.removesuffix(suffix): figures[name] for name in figures if name.endswith(suffix)}
    return bar_chart(title, bars)


def draw(path: Path, svg: str) -> None:
    try:
        path.write_text(svg)
    except OSError as error:
        sys.exit(f"scripts/bench: cannot write {path}: {error.strerror}")


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="scripts/bench", description="Runs one benchmark, as root, in namespaces of its own."
    )
    names = parser.add_subparsers(dest="name", metavar="NAME", required=True)
    for name, module in BENCHMARKS.items():
        options = names.add_parser(name, help=module.SUMMARY, description=module.__doc__)
        options.add_argument("--json", action="store_true", help="print one JSON object")
        if is_charted_from_figures(module):
            options.add_argument("--chart", type=Path, metavar="FILE", help="also draw an SVG")
        module.add_arguments(options)
    arguments = parser.parse_args()
    benchmark = BENCHMARKS[arguments.name]
    exit_on_sigterm()
    try:
        with Rig() as rig:
            figures = benchmark.measure(rig, arguments)
    except (RigError, OSError) as error:
        sys.exit(f"scripts/bench: {error}")
    except KeyboardInterrupt:
        sys.exit("scripts/bench: interrupted")

    if arguments.json:
        print(json.dumps({"name": arguments.name, "machine": machine(), "figures": figures}))
    else:
        print(f"{arguments.name} on {machine()}")
        for name, value in figures.items():
            print(
                f"  {name:<44}{value:>14,.{0 if isinstance(value, int) or value >= 1000 else 3}f}"
            )
    if is_charted_from_figures(benchmark) and arguments.chart:
        draw(arguments.chart, chart_of(benchmark, figures))
    faults = benchmark.faults(figures) if hasattr(benchmark, "faults") else []
    if any(value for name, value in figures.items() if name.endswith("wrong_bodies")):
        faults.append("some bodies were wrong")
    if faults:
        sys.exit(f"scripts/bench: {'; '.join(faults)}")


main()
