"""A site with a certificate, and nginx as its TLS origin."""

import base64
import hashlib
import http.client
import socket
import ssl
import subprocess

from helpers import MIB
from rig.certificates import Authority
from rig.origin import body_of
from rig.servers import NginxOrigin

HOST = "films.test"
FILES = {"small": 2000, "large": MIB}


class Partner:
    """Its origin takes only clients that have a certificate."""

    def __init__(self, site):
        self.site, self.umbel, self.files = site, site.umbel, site.rig.subdirectory("tls")
        self.authority = Authority(self.files)
        self.root = self.authority.root.certificate
        far, near = self.authority.issue(site.link.outside), self.authority.issue("edge.test")
        self.origin = NginxOrigin(
            site.rig,
            (site.link.outside, 8000),
            more=f"""listen {site.link.outside}:8443 ssl; ssl_protocols TLSv1.2 TLSv1.3;
                ssl_certificate {far.chain}; ssl_certificate_key {far.key};
                ssl_client_certificate {self.root}; ssl_verify_client on; ssl_verify_depth 2;""",
        )
        for name, size in FILES.items():
            (self.origin.root / name).write_bytes(body_of(name, size))
        self.own = self.authority.issue(HOST)
        self.keys = {
            "name": "films",
            "hosts": [HOST],
            "origins": [f"https://{site.link.outside}:8443"],
            "origin_ca": str(self.root),
            "origin_certificate": str(near.chain),
            "origin_key": str(near.key),
            "certificate": str(self.own.chain),
            "key": str(self.own.key),
        }
        self.context = ssl.create_default_context(cafile=self.root)
        self.configure()

    def configure(self, **changes):
        listen = [{"port": 443, "mode": "sites", "tls": True}]
        self.umbel.configure(listen=listen, sites=[{**self.keys, **changes}])

    def connect(self, session=None):
        client = http.client.HTTPConnection(HOST, 443)
        plain = socket.create_connection((self.site.link.cache, 443), timeout=30)
        client.sock = self.context.wrap_socket(plain, server_hostname=HOST, session=session)
        return client

    def is_hit(self, name, client=None):
        client = client or self.connect()
        client.request("GET", f"/{name}")
        response = client.getresponse()
        assert (response.status, response.read()) == (200, body_of(name, FILES[name]))
        return "; hit" in response.getheader("Cache-Status")

    def chromium_trust(self):
        """The flag with which Chromium trusts the site's key."""
        public = ["openssl", "pkey", "-in", self.own.key, "-pubout", "-outform", "der"]
        digest = hashlib.sha256(subprocess.check_output(public)).digest()
        return f"--ignore-certificate-errors-spki-list={base64.b64encode(digest).decode()}"

    def service(self):
        return self.umbel.ctl("status")["handshakes"]
