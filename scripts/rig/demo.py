"""What scripts/demo shows."""

import argparse
import os
import shlex
import signal
import sys
from pathlib import Path

from .certificates import Authority
from .community import Community, await_unity
from .mesh import Node
from .multicast import Network
from .network import Rig
from .overlay import Overlay
from .process import RigError, Word, exit_on_sigterm, run, wait_until
from .servers import NginxOrigin
from .umbel import FORWARD_PORT, UMBELCTL, Umbel

NAME = "umbel-demo"
DIRECTORY = Path("/run") / NAME
SITE_HOST = "video.example"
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
    for namespace in Path("/run/netns").glob(f"{NAME}-*"):
        run("ip", "netns", "delete", namespace.name)
    run("rm", "-rf", DIRECTORY)


def print_suggestions(rig: Rig, umbel: Umbel, url: str, secure_fetch: list[Word]) -> None:
    outside = f"sudo ip netns exec {rig.outside.name}"
    ctl = f"sudo {UMBELCTL} -s {umbel.socket}"
    print(
        f"""
== It is still running. Try:
{outside} curl -i -x {umbel.proxy_url} {url}
{outside} curl -i http://{umbel.link.cache}/hello.txt
{outside} {shlex.join(map(str, secure_fetch))}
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
        {"port": 443, "mode": "sites", "tls": True},
    ]
    authority = Authority(rig.subdirectory("authority"))
    identity = authority.issue(SITE_HOST)
    site = {"name": "films", "hosts": [SITE_HOST], "origins": [origin.url("")]}
    site |= {"certificate": str(identity.chain), "key": str(identity.key)}
    umbel = Umbel(rig, link, listen=listen, sites=[site]).start()
    print(f"\n== Umbel is at {link.cache} on AF_XDP, and nginx is at {origin.authority}")
    print(umbel.config_path.read_text() + "\n" + umbel.daemon.output().rstrip())

    url = origin.url("/hello.txt")
    outside = ["ip", "netns", "exec", rig.outside.name]
    fetch = ["curl", "-sSi", "-x", umbel.proxy_url, url]
    secure_fetch: list[Word] = ["curl", "-sSi", "--cacert", authority.root.certificate, "--resolve"]
    secure_fetch += [f"{SITE_HOST}:443:{link.cache}", f"https://{SITE_HOST}/hello.txt"]
    misses = [show("A miss: Umbel fetches from nginx, and stores the response", *outside, *fetch)]
    hits = [show("A hit: Umbel answers from memory", *outside, *fetch)]
    misses += [show("A miss over HTTPS, with the site's certificate", *outside, *secure_fetch)]
    hits += [show("A hit over HTTPS", *outside, *secure_fetch)]
    show("The counters", UMBELCTL, "-s", umbel.socket, "stats")
    print(f"\nnginx logged {origin.request_count()} requests for the 4 that curl made.")
    is_as_told = all("; stored" in miss and "; hit" in hit for miss, hit in zip(misses, hits))
    if not is_as_told or origin.request_count() != 2:
        raise RigError("those were not misses and then hits")
    if keep:
        KEPT.write_text(f"{umbel.daemon.process.pid} {origin.daemon.process.pid}\n")
        print_suggestions(rig, umbel, url, secure_fetch)
        rig.pop_all()


def quasi_hits(parent: Node) -> int:
    return sum(int(member["quasi_hits"]) for member in parent.ctl("community")["members"])


def demonstrate_community(rig: Rig, keep: bool) -> None:
    community = Community(rig, children=3)
    parent, (first, second, third) = community.parent, community.children
    origin = NginxOrigin(rig, (parent.link.outside, 8000))
    print(f"\n== edge1 is the parent of three children. nginx is at {origin.authority}")
    print(f"This is the configuration of edge2:\n{first.config_path.read_text().rstrip()}")

    def fetch(title: str, child: Node, path: str) -> None:
        curl = ["curl", "-sSi", "-x", child.proxy_url, origin.url(path)]
        show(title, "ip", "netns", "exec", rig.outside.name, *curl)

    def share(path: str, holder: Node, asker: Node, its_parent: Node) -> None:
        def patches() -> int:
            members = its_parent.ctl("community")["members"]
            table = next(each["table"] for each in members if each["name"] == holder.config["name"])
            return int(table["patches"])

        (origin.root / path[1:]).write_text("Hello from the origin.\n")
        before, requests = patches(), origin.request_count()
        fetch(f"Nobody has it, so {holder.config['name']} fetches through the parent", holder, path)
        wait_until(lambda: patches() > before, "the parent had heard of it")
        fetch(f"A quasi hit: the parent sends {asker.config['name']} to that child", asker, path)
        if origin.request_count() != requests + 1:
            raise RigError("that was not a quasi hit")
        wait_until(lambda: quasi_hits(its_parent) > 0, "the parent had been told")

    share("/hello.txt", first, second, parent)
    show("The parent's view", UMBELCTL, "-s", parent.socket, "community")
    if keep:
        daemons = [node.daemon for node in community.nodes] + [origin.daemon]
        KEPT.write_text(" ".join(str(daemon.process.pid) for daemon in daemons))
        print("\n== It is still running. Try:")
        for node in community.nodes:
            print(f"sudo {UMBELCTL} -s {node.socket} community")
        curl = f"curl -i -x {third.proxy_url} {origin.url('/hello.txt')}"
        print(f"sudo ip netns exec {rig.outside.name} {curl}")
        print("\nTo clean up: sudo scripts/demo --stop")
        rig.pop_all()
        return
    print("\n== Now the parent is killed, and the best-ranked child takes over", flush=True)
    parent.daemon.kill()
    successor = await_unity(community.children)
    share("/again.txt", second, first, successor)
    show("The new parent's view", UMBELCTL, "-s", successor.socket, "community")
    print(f"\nnginx logged {origin.request_count()} requests for the 4 that curl made.")


def demonstrate_multicast(rig: Rig, keep: bool) -> None:
    if keep:
        raise RigError("this demo's origin is part of the script, so it cannot be kept")
    network = Network(rig)
    first, second, idle = (network.filter() for _ in range(3))
    network.start()
    print("\n== edge1 is a pump and the egress, and three filters have found it")
    print(f"This is the configuration of edge2:\n{first.config_path.read_text().rstrip()}")
    show("The chain above edge2", UMBELCTL, "-s", first.socket, "route")
    print("\n== Clients of edge2 and edge3 now ask for much of /live/", flush=True)
    network.make_popular("/live/", [first, second])
    show("The pump has made a channel of it", UMBELCTL, "-s", network.pump.socket, "channels")
    path = "/live/goal-200000"
    url = network.origin.url(path)
    print(f"\n== A new object at edge2: {network.fetch(first, path)}")
    wait_until(lambda: bool(second.ctl("lookup", url)["cached"]), "it was pushed")
    print(f"== The same at edge3, for the first time: {network.fetch(second, path)}")
    wait_until(lambda: second.stats()["multicast_used_bytes"], "that had been counted")
    show("edge3 has used a push", UMBELCTL, "-s", second.socket, "channels")
    show("edge4 has had no such clients, and got nothing", UMBELCTL, "-s", idle.socket, "channels")


def demonstrate_overlay(rig: Rig, keep: bool) -> None:
    if keep:
        raise RigError("this demo's slow lines are part of the script, so it cannot be kept")
    overlay = Overlay(rig, round_trip_ms=4, origin_ms=60, check=0)
    first, second, third = overlay.start(3)
    names = [node.config["name"] for node in overlay.nodes]
    print(f"\n== Three members, 4 ms apart and 60 ms from the origin. {names[1]} has:")
    print(second.config_path.read_text().rstrip())
    game, page, parts = "/game.bin", "/index.html", [f"/picture{number}.png" for number in range(8)]
    overlay.offer(game, 16 << 20)
    for path in (page, *parts):
        overlay.offer(path, 20_000)
    for count, node in enumerate(overlay.nodes):
        overlay.await_holders(node, game, count)
        print(f"\n== A game at {node.config['name']}: {overlay.fetch(node, game)}", flush=True)
    overlay.fetch(first, page)
    for path in parts:
        overlay.fetch(first, path, Referer=overlay.origin.url(page))

    def has_indexed() -> bool:
        joined = first.ctl("overlay")["groups"]["largest"]
        return any(each["resources"] == len(parts) for each in joined)

    wait_until(has_indexed, "it had learnt the page")
    overlay.await_holders(third, page, 1)
    print(f"\n== {names[0]} has learnt a page. At {names[2]}: {overlay.fetch(third, page)}")
    wait_until(lambda: third.stats()["overlay_preloads"] == len(parts), "it had preloaded")
    print(f"== Its first picture there has been preloaded: {overlay.fetch(third, parts[0])}")
    show(f"The view of {names[2]}", UMBELCTL, "-s", third.socket, "overlay")
    url = overlay.origin.url(game)
    show("A purge at every member", UMBELCTL, "-s", third.socket, "purge", "--everywhere", url)
    overlay.await_holders(third, game, 0)
    show("All have left its group", UMBELCTL, "-s", third.socket, "overlay", "find", url)


SCENES = {
    "cache": demonstrate,
    "community": demonstrate_community,
    "multicast": demonstrate_multicast,
    "overlay": demonstrate_overlay,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/demo")
    parser.add_argument("scene", nargs="?", choices=SCENES, default="cache")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--keep", action="store_true")
    choice.add_argument("--stop", action="store_true")
    options = parser.parse_args()
    exit_on_sigterm()
    try:
        stop_kept()
        if not options.stop:
            with Rig(NAME, DIRECTORY) as rig:
                SCENES[options.scene](rig, options.keep)
        if not options.keep:
            print("Cleaned up.")
    except RigError as error:
        sys.exit(f"scripts/demo: {error}")


if __name__ == "__main__":
    main()
