"""Runs Mark Nottingham's http-cache-tests against a reverse listener with default settings,
but for cache.share_cookies, which is on. A test passes only if those that it depends on do."""

import argparse
import json
import sys
from dataclasses import dataclass
from typing import Any

from rig.network import Rig
from rig.process import BUILD, Word, run
from rig.servers import serve
from rig.umbel import Umbel

from .harness.figures import Figures

SUMMARY = "the public suite of HTTP caching tests"
SUITE = BUILD / "conformance" / "node_modules" / "http-cache-tests"
LISTING = f"""
    import suites from "{SUITE}/tests/index.mjs";
    import surrogate from "{SUITE}/tests/surrogate-control.mjs";
    console.log(JSON.stringify([...suites, surrogate].flatMap(suite => suite.tests)));"""
KINDS = ("required", "optimal")


@dataclass
class Verdict:
    kind: str
    fault: str | None  # None if it passed


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--verbose", action="store_true", help="list each test not passed")


def run_suite(rig: Rig) -> Any:
    link, directory = rig.link(), rig.subdirectory("suite")
    origin = (link.outside, 8000)
    settings = {
        "config_protocol": "http",
        "config_port": origin[1],
        "config_pidfile": directory / "pid",
        "config_base": f"http://{link.cache}",
        "package_config_id": "",
    }
    node: list[Word] = ["env", *(f"npm_{name}={value}" for name, value in settings.items()), "node"]
    serve(rig, rig.outside, [*node, SUITE / "server" / "server.mjs"], directory, origin, None)
    listen = [{"port": 80, "mode": "reverse", "origin": "%s:%d" % origin}]
    Umbel(rig, link, listen=listen, cache={"share_cookies": True}).start()
    return json.loads(rig.outside.run(*node, "--no-warnings", SUITE / "cli.mjs", timeout=600))


def judge(rig: Rig) -> dict[str, Verdict]:
    results = run_suite(rig)
    listed = json.loads(run("node", "--input-type=module", "-e", LISTING))
    tests = {test["id"]: test for test in listed if not test.get("browser_only")}

    def fault(name: str) -> str | None:
        failed = [other for other in tests[name].get("depends_on", []) if fault(other)]
        if results[name] is True:
            return f"it depends on {failed[0]} ({fault(failed[0])})" if failed else None
        return ": ".join(map(str, results[name]))

    return {
        name: Verdict(test.get("kind", "required"), fault(name)) for name, test in tests.items()
    }


def measure(rig: Rig, arguments: argparse.Namespace) -> Figures:
    verdicts = judge(rig)
    figures: Figures = {}
    for kind in KINDS:
        faults = {name: each.fault for name, each in verdicts.items() if each.kind == kind}
        figures[kind] = list(faults.values()).count(None)
        figures[f"{kind}_total"] = len(faults)
        for name, fault in faults.items():
            if fault and arguments.verbose:
                print(f"{kind} {name}: {fault}", file=sys.stderr)
    return figures
