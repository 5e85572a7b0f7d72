"""Network namespaces with no route out, joined by veth pairs."""

import ctypes
import itertools
import os
import shutil
import tempfile
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator, Sequence

from .process import Daemon, Word, run

CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)
_serial = itertools.count()


def _join(descriptor: int) -> None:
    if _libc.setns(descriptor, CLONE_NEWNET) != 0:
        raise OSError(ctypes.get_errno(), "setns")


@dataclass
class Namespace:
    name: str

    def command(self, *words: Word) -> list[Word]:
        # Unlike `ip netns exec`, this leaves the mounts as they are.
        return ["nsenter", f"--net=/run/netns/{self.name}", *words]

    def run(self, *words: Word, timeout: float = 120) -> str:
        return run(*self.command(*words), timeout=timeout)

    def ip(self, line: str) -> str:
        return run("ip", "-n", self.name, *line.split())

    @contextmanager
    def entered(self) -> Iterator[None]:
        """Sockets, threads and processes that this thread makes meanwhile are in the namespace."""
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as away:
            _join(away.fileno())
            try:
                yield
            finally:
                _join(home.fileno())


@dataclass
class Link:
    """A veth pair on a /24 of its own. The outside has host 1, and the cache has host 2."""

    device: str
    subnet: str

    def host(self, number: int) -> str:
        return f"{self.subnet}.{number}"

    @property
    def outside(self) -> str:
        return self.host(1)

    @property
    def cache(self) -> str:
        return self.host(2)

    @property
    def network(self) -> str:
        return self.host(0) + "/24"


class Rig(ExitStack):
    """Clients and origins live in `outside`, and caches in `inside`. Closing it removes them."""

    def __init__(self, name: str | None = None, directory: Path | None = None) -> None:
        super().__init__()
        self.name = name or f"umbel-{os.getpid()}-{next(_serial)}"
        self.directory = directory or Path(tempfile.mkdtemp(prefix="umbel-"))
        self.directory.mkdir(exist_ok=True)
        self.directory.chmod(0o755)
        self.callback(shutil.rmtree, self.directory, ignore_errors=True)
        self._links = itertools.count()
        self.outside = self.namespace("outside")
        self.inside = self.namespace("inside")

    def namespace(self, role: str) -> Namespace:
        namespace = Namespace(f"{self.name}-{role}")
        run("ip", "netns", "add", namespace.name)
        self.callback(run, "ip", "netns", "delete", namespace.name)
        namespace.ip("link set lo up")
        return namespace

    def next_link(self) -> Link:
        number = next(self._links)
        return Link(f"wire{number}", f"198.18.{number}")

    def link(
        self, *, for_dpdk: bool = True, queues: int = 1, inside: Namespace | None = None
    ) -> Link:
        """Without `for_dpdk` the kernel has the cache's address, and keeps all of its offloads."""
        link, inside = self.next_link(), inside or self.inside
        sizes = f"numrxqueues {queues} numtxqueues {queues}"
        self.outside.ip(
            f"link add {link.device} {sizes} type veth "
            f"peer name {link.device} netns {inside.name} {sizes}"
        )
        if for_dpdk:
            # Linux would leave its checksums unfinished, and send frames of up to 64 KiB.
            self.outside.run("ethtool", "-K", link.device, "tx", "off")
            inside.run("sysctl", "-q", f"net.ipv6.conf.{link.device}.disable_ipv6=1")
        else:
            inside.ip(f"address add {link.cache}/24 dev {link.device}")
        inside.ip(f"link set {link.device} up")
        self.raise_outside(link)
        return link

    def raise_outside(self, link: Link) -> None:
        self.outside.ip(f"address add {link.outside}/24 dev {link.device}")
        self.outside.ip(f"link set {link.device} up")

    def subdirectory(self, stem: str) -> Path:
        path = self.directory / f"{stem}-{next(_serial)}"
        path.mkdir()
        return path

    def memory_directory(self) -> Path:
        path = Path(tempfile.mkdtemp(prefix="umbel-", dir="/dev/shm"))
        path.chmod(0o755)
        self.callback(shutil.rmtree, path, ignore_errors=True)
        return path

    def start(
        self, namespace: Namespace, words: Sequence[Word], log: Path, core: int | None = None
    ) -> Daemon:
        pinning: list[Word] = [] if core is None else ["taskset", "-c", core]
        daemon = Daemon(namespace.command(*pinning, *words), log)
        self.callback(daemon.stop)
        return daemon
