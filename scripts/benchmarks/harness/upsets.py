"""What goes wrong in the soak."""

import itertools
import os
import random
import signal
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

from rig.mesh import Node
from rig.overlay import Overlay
from rig.process import RigError, wait_until

from . import abuses
from .mixed_traffic import Catalogue, announce
from .neighbour import Abuse, Neighbour

# For `purge --everywhere` to reach the others, one of which may be restarting.
SPREAD_SECONDS = 10
BUFFERS = "64M"  # so that neighbours of this size can fill them
ABUSES = [
    Abuse(abuses.stall, 60, ramp=20, per_second=2, most=100, port=443, alpn="http/1.1"),
    Abuse(abuses.upload, 700, ramp=200, per_second=10, addresses=700),
    Abuse(abuses.pause_without_ranges, 3, per_second=1),
    Abuse(abuses.shut_windows, 9, ramp=3, per_second=1, port=443, alpn="h2"),
    Abuse(abuses.leave_handshake, 300, ramp=100, port=443),
    Abuse(abuses.read_slowly, 60, ramp=20, per_second=2, most=100),
    Abuse(abuses.ask_deaf_origin, 300, ramp=100),
    Abuse(abuses.trickle, 300, ramp=100),
]


class Upsets(ExitStack):
    """Clients use the `served` nodes. `steady` is one of them, and is never killed."""

    def __init__(
        self,
        overlay: Overlay,
        served: list[Node],
        steady: Node,
        catalogue: Catalogue,
        sites: dict[str, Catalogue],
        seed: int,
    ) -> None:
        super().__init__()
        self.overlay, self.served, self.catalogue, self.sites = overlay, served, catalogue, sites
        self.chance, self.counts = random.Random(seed), Counter[str]()
        self.mortal = [node for node in overlay.nodes if node is not steady]
        kinds: list[Callable[[], None]] = [self.reload, self.purge, self.lose, self.drain]
        kinds += [self.kill_data_plane, self.kill_control_plane, self.kill_node]
        self._kinds, self._abuses = itertools.cycle(kinds), itertools.cycle(ABUSES)
        self._neighbour = self.enter_context(ExitStack())
        self.callback(self.lose, 0)

    def cause_next(self) -> None:
        """Purges come just before each, which must not undo them."""
        self.change_object()
        self.change_site()
        next(self._kinds)()

    def any_node(self) -> Node:
        return self.chance.choice(self.served)

    def change_neighbour(self) -> None:
        self._neighbour.close()
        node, abuse = self.any_node(), next(self._abuses)
        announce(f"a neighbour: {abuse.act.__name__}", node)
        neighbour = Neighbour(self.overlay.rig.outside, node.link.cache, abuse)
        self._neighbour.enter_context(neighbour)
        self._neighbour.callback(lambda: self.counts.update(neighbour.counts()))

    def change_object(self) -> None:
        path, first = self.catalogue.draw(self.chance), self.any_node()
        self.catalogue.change(path)
        with suppress(RigError):  # a member that has just restarted may not have joined yet
            first.ctl("purge", "--everywhere", self.overlay.origin.url(path))
            for node in self.served:
                self.catalogue.note_purge(node, path, 0 if node is first else SPREAD_SECONDS)
            self.counts["purges"] += 1

    def change_site(self) -> None:
        """No node shares a site's objects, so each one's purge holds at once."""
        host, catalogue = self.chance.choice(list(self.sites.items()))
        path = catalogue.draw(self.chance)
        catalogue.change(path)
        what = self.chance.choice([f"https://{host}{path}", f"{path[:4]}*", "--all"])
        for node in self.served:
            node.ctl("purge", "--site", catalogue.directory, what)
            catalogue.note_purge(node, path)
        self.counts["purges"] += 1

    def reload(self) -> None:
        node = self.any_node()
        node.configure(cache={"policy": self.chance.choice(["auto", "lru", "gdsf", "s3fifo"])})
        node.ctl("reload")

    def purge(self) -> None:
        self.any_node().ctl("purge", self.overlay.origin.url(f"/{self.chance.randrange(10)}/1*"))

    def lose(self, percent: int | None = None) -> None:
        percent = self.chance.choice([0, 0, 1, 2]) if percent is None else percent
        chain = "chain {0} {{ type filter hook {0} priority 0; numgen random mod 100 < {1} drop; }}"
        chains = "; ".join(chain.format(hook, percent) for hook in ("input", "output"))
        table = f"table ip loss {{ {chains}; }}" if percent else ""
        self.overlay.rig.outside.run("nft", f"flush ruleset; {table}")

    def drain(self) -> None:
        node = self.any_node()
        announce("a drain", node)
        with suppress(RigError):  # the subscribers keep coming
            node.ctl("drain", "--seconds", 1)
        node.ctl("resume")

    def kill_plane(self, plane: str) -> None:
        node = self.chance.choice(self.mortal)
        announce(f"a kill of {plane}", node)
        before = node.ctl("status")[plane]
        os.kill(before["pid"], signal.SIGKILL)
        wait_until(lambda: not Path(f"/proc/{before['pid']}").exists(), "it had died")
        node.daemon.wait_until(node.is_ready, "it was back", period=0.1)

    def kill_data_plane(self) -> None:
        self.kill_plane("dataplane")

    def kill_control_plane(self) -> None:
        self.kill_plane("control")

    def kill_node(self) -> None:
        node = self.chance.choice(self.mortal)
        announce("a kill", node)
        node.daemon.kill()
        node.start()
