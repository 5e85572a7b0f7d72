import http.client
import json
import random
import subprocess

import pytest

from benchmarks.harness.trace import Trace
from rig.origin import ScriptedOrigin, body_pieces
from rig.process import ROOT, run
from rig.servers import serve
from rig.umbel import UMBELCTL, UMBELD, Umbel

DIGEST_PATH = "/squid-internal-periodic/store_digest"
FRESH = "Cache-Control: max-age=600"
MIB = 1 << 20
NEEDS_DHT = pytest.mark.skipif(
    not UMBELD.with_name("umbel-dht").exists(), reason="umbel-dht is not built without OpenDHT"
)


class Site:
    def __init__(self, rig, link=None):
        self.rig, self.link = rig, link or rig.link()
        self.origin = ScriptedOrigin(rig, (self.link.outside, 0))
        self.umbel = Umbel(rig, self.link)

    def start(self, **changes):
        self.umbel.configure(**changes)
        return self.umbel.start()

    def serve_names(self, records):
        """On the cache's own loopback, as the control plane uses the kernel's network."""
        words = (
            "dnsmasq --keep-in-foreground --conf-file=/dev/null --no-resolv --no-hosts --pid-file= "
            "--port=5353 --listen-address=127.0.0.1 --bind-interfaces --local-ttl=60 --local=/test/"
        ).split() + [f"--host-record={name},{address}" for name, address in records.items()]
        rig = self.rig
        serve(rig, rig.inside, words, rig.subdirectory("dns"), ("127.0.0.1", 5353), None)
        self.umbel.configure(dns={"servers": ["127.0.0.1:5353"]})

    def offer(self, target, size, *lines, chunked=False):
        self.origin.handlers[target] = lambda exchange: exchange.respond_with_pattern(
            size, *(lines or [FRESH]), chunked=chunked
        )
        return self.origin.url(target)

    def connect(self):
        return http.client.HTTPConnection(*self.umbel.proxy, timeout=30)

    def fetch(self, target, size, client=None, url=None):
        """Checks the whole body, and returns the parameters of Cache-Status."""
        connection = client or self.connect()
        connection.request("GET", url or self.origin.url(target))
        response = connection.getresponse()
        assert response.status == 200, response.read()
        for piece in body_pieces(target, size):
            assert response.read(len(piece)) == piece
        assert response.read() == b""
        if not client:
            connection.close()
        return response.getheader("Cache-Status").rpartition(f"{self.umbel.config['name']}; ")[2]

    def status_of(self, url):
        connection = self.connect()
        connection.request("GET", url)
        status = connection.getresponse().status
        connection.close()
        return status

    def umbelctl(self, *words):
        return attempt(UMBELCTL, "-s", self.umbel.socket, *words)


def attempt(*words, **options):
    return subprocess.run(
        [str(word) for word in words], capture_output=True, text=True, timeout=120, **options
    )


def bench(*words):
    return json.loads(run(ROOT / "scripts/bench", *words, "--json", timeout=600))["figures"]


def made_up_trace(requests):
    chance = random.Random(1)
    targets = [f"/{chance.randrange(requests // 3)}" for _ in range(requests)]
    sizes = {target: chance.choice([300, 20_000, 400_000]) for target in targets}
    return Trace(targets, [chance.randrange(3) for _ in targets], sizes)
