"""An HTTPS site that every node of a mesh has."""

import http.client
import socket
import ssl
from contextlib import contextmanager

from rig.certificates import Authority
from rig.mesh import Mesh
from rig.origin import FOR_A_DAY, ScriptedOrigin
from rig.process import wait_until
from rig.trust import Operator

HOST = "films.test"
SECRET = b"not to be seen. "
LISTEN = [{"port": 3128}, {"port": 80, "mode": "sites"}]
LISTEN += [{"port": 443, "mode": "sites", "tls": True}]


class SharedSite:
    """Its origin is not on the backbone. Nodes named in `lacking` do not have the site, and
    `identities` is for ways of cooperating that issue none themselves."""

    def __init__(self, rig, monkeypatch, identities=True, lacking=()):
        self.rig, self.origin, self.version = rig, None, 0
        self.operator = Operator(rig) if identities else None
        authority = Authority(rig.subdirectory("tls"))
        self.own, self.lacking = authority.issue(HOST), lacking
        self.context = ssl.create_default_context(cafile=authority.root.certificate)
        monkeypatch.setattr(Mesh, "prepare", lambda mesh, node: self.give_to(node))

    def give_to(self, node):
        self.origin = self.origin or ScriptedOrigin(self.rig, (node.link.outside, 0))
        keys = {"name": "films", "hosts": [HOST], "origins": [self.origin.url("")]}
        keys |= {"certificate": str(self.own.chain), "key": str(self.own.key)}
        if node.config["name"] in self.lacking:
            keys["name"] = "another"
        node.configure(listen=LISTEN, sites=[keys])
        if self.operator:
            node.configure(trust=self.operator.issue(node.config["name"]))

    def body(self, size):
        return (b"%d" % self.version + SECRET * (size // len(SECRET) + 1))[:size]

    def offer(self, path, size, *lines):
        self.origin.handlers[path] = lambda exchange: exchange.respond(
            self.body(size), FOR_A_DAY, f'ETag: "{self.version}"', *lines
        )
        return f"https://{HOST}{path}"

    def ask(self, node, path, method="GET", secure=True, **fields):
        client = http.client.HTTPConnection(HOST, 443 if secure else 80)
        client.sock = socket.create_connection((node.link.cache, client.port), timeout=30)
        if secure:
            client.sock = self.context.wrap_socket(client.sock, server_hostname=HOST)
        client.request(method, path, headers=fields)
        response = client.getresponse()
        body = response.read()
        client.close()
        return response, body

    def fetch(self, node, path, secure=True):
        """Checks that it is the present version, and gives the node's own part of Cache-Status."""
        response, body = self.ask(node, path, secure=secure)
        assert (response.status, body) == (200, self.body(len(body))), body[:200]
        return response.headers.get_all("Cache-Status")[-1].partition("; ")[2]

    def fetches_of(self, path):
        return len(self.origin.requests_for(path))

    @contextmanager
    def unseen_on(self, mesh, least):
        """Fails unless so many bytes cross the backbone, and none of them is of a body."""
        file = self.rig.subdirectory("capture") / "backbone"
        words = ["tcpdump", "-Z", "root", "-B", "65536", "--immediate-mode", "-U", "-i", "any"]
        capture = self.rig.start(mesh.space, [*words, "-w", file], file.with_name("log"))
        capture.wait_until(lambda: "listening on" in capture.output(), "tcpdump had started")
        yield
        wait_until(lambda: file.stat().st_size > least, "the bodies had crossed")
        capture.stop()
        assert SECRET not in file.read_bytes(), "a body crossed in the clear"
