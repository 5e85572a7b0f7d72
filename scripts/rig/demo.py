"""What scripts/demo shows."""

import argparse
import os
import shlex
import signal
import sys
from pathlib import Path

from .network import Rig
from .process import RigError, Word, exit_on_sigterm, run, wait_until
from .servers import NginxOrigin
from .umbel import FORWARD_PORT, UMBELCTL, Umbel

NAME = "umbel-demo"
DIRECTORY = Path("/run") / NAME
KEPT = DIRECTORY / "kept-processes"


def show(title: str, *words: Word) -> str:
    output = run(*words).replace("\r", "")
    print(f"\n== {title}\n$ {shlex.join(map(str, words))}\n{output.rstrip()}", flush=True)
    return output


def is_ours(pid: str) -> bool:
    """A process id may have been reused since it was written down."""
    try:
        return bytes(DIRECTORY) in Path(f"/proc/{pid}/cmdline").read_bytes()
    except OSError:
        return False


def stop_kept() -> None:
    for pid in KEPT.read_text().split() if KEPT.exists() else []:
        if is_ours(pid):
            os.kill(int(pid), signal.SIGTERM)
            wait_until(lambda: not is_ours(pid), f"process {pid} had stopped")
    for namespace in Path("/run/netns").glob(f"{NAME}-*side"):
        run("ip", "netns", "delete", namespace.name)
    run("rm", "-rf", DIRECTORY)


def print_suggestions(rig: Rig, umbel: Umbel, url: str) -> None:
    outside = f"sudo ip netns exec {rig.outside.name}"
    ctl = f"sudo {UMBELCTL} -s {umbel.socket}"
    print(
        f"""
== It is still running. Try:
{outside} curl -i -x {umbel.proxy_url} {url}
{outside} curl -i http://{umbel.link.cache}/hello.txt
{ctl} status
{ctl} lookup {url}
{ctl} purge {url}
{ctl} get timeouts

Its configuration is {umbel.config_path}, and its log {umbel.daemon.log}.
To clean up: sudo scripts/demo --stop"""
    )


def demonstrate(rig: Rig, keep: bool) -> None:
    link = rig.link()
    origin = NginxOrigin(rig, (link.outside, 8000))
    (origin.root / "hello.txt").write_text("Hello from the origin.\n")
    listen = [
        {"port": FORWARD_PORT, "mode": "forward"},
        {"port": 80, "mode": "reverse", "origin": origin.authority},
    ]
    umbel = Umbel(rig, link, listen=listen).start()
    print(f"\n== Umbel is at {link.cache} on AF_XDP, and nginx is at {origin.authority}")
    print(umbel.config_path.read_text() + "\n" + umbel.daemon.output().rstrip())

    url = origin.url("/hello.txt")
    fetch = ["ip", "netns", "exec", rig.outside.name, "curl", "-sSi", "-x", umbel.proxy_url, url]
    miss = show("A miss: Umbel fetches from nginx, and stores the response", *fetch)
    hit = show("A hit: Umbel answers from memory", *fetch)
    show("The counters", UMBELCTL, "-s", umbel.socket, "stats")
    print(f"\nnginx logged {origin.request_count()} request for the 2 that curl made.")
    if "; stored" not in miss or "; hit" not in hit or origin.request_count() != 1:
        raise RigError("that was not a miss and then a hit")
    if keep:
        KEPT.write_text(f"{umbel.daemon.process.pid} {origin.daemon.process.pid}\n")
        print_suggestions(rig, umbel, url)
        rig.pop_all()


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/demo")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--keep", action="store_true")
    choice.add_argument("--stop", action="store_true")
    options = parser.parse_args()
    exit_on_sigterm()
    try:
        stop_kept()
        if not options.stop:
            with Rig(NAME, DIRECTORY) as rig:
                demonstrate(rig, options.keep)
        if not options.keep:
            print("Cleaned up.")
    except RigError as error:
        sys.exit(f"scripts/demo: {error}")


if __name__ == "__main__":
    main()
