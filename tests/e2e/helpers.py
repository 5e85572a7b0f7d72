import http.client
import subprocess

from rig.origin import ScriptedOrigin, body_pieces
from rig.umbel import UMBELCTL, Umbel

FRESH = "Cache-Control: max-age=600"
MIB = 1 << 20


class Site:
    def __init__(self, rig, link=None):
        self.rig, self.link = rig, link or rig.link()
        self.origin = ScriptedOrigin(rig, (self.link.outside, 0))
        self.umbel = Umbel(rig, self.link)

    def start(self, **changes):
        self.umbel.configure(**changes)
        return self.umbel.start()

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
        return response.getheader("Cache-Status").rpartition("edge1; ")[2]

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
