"""A DNS server that gives one address for every name under `test`, but is silent for one zone."""

import re

from .network import Namespace, Rig
from .process import Word
from .servers import serve

ENDPOINT = ("127.0.0.1", 5353)


def silent_name(number: int) -> str:
    return f"n{number:07}.silent.test"


class Resolver:
    """On the namespace's loopback. The kernel drops the queries for the silent zone, so that a
    flood of them takes no time from the server's core."""

    def __init__(self, rig: Rig, namespace: Namespace, address: str) -> None:
        self.namespace, self.endpoint = namespace, "%s:%d" % ENDPOINT
        words: list[Word] = ["dnsmasq", "--keep-in-foreground", "--conf-file=/dev/null"]
        words += ["--no-resolv", "--no-hosts", "--pid-file=", "--bind-interfaces", "--local=/test/"]
        words += [f"--listen-address={ENDPOINT[0]}", f"--port={ENDPOINT[1]}", "--local-ttl=60"]
        words += [f"--address=/test/{address}"]
        serve(rig, namespace, words, rig.subdirectory("dns"), ENDPOINT, None)
        first, second, _ = silent_name(0).split(".")
        start = 8 + 12 + 1 + len(first) + 1  # past UDP's header, DNS's, and the first label
        match = f"@th,{8 * start},{8 * len(second)} 0x{second.encode().hex()}"
        rule = f"udp dport {ENDPOINT[1]} {match} counter drop"
        chain = f"chain input {{ type filter hook input priority 0; {rule}; }}"
        namespace.run("nft", f"table ip silence {{ {chain}; }}")

    def queries_ignored(self) -> int:
        listed = self.namespace.run("nft", "list table ip silence")
        return int(re.findall(r"packets (\d+)", listed)[0])
