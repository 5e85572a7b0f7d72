"""HTTPS with real clients, and nginx as a TLS origin."""

import http.client
import os
import signal
import socket
import ssl
from pathlib import Path

import pytest

from helpers import MIB, attempt
from rig.certificates import Authority
from rig.origin import body_of
from rig.process import wait_until
from rig.servers import NginxOrigin
from rig.umbel import UMBELD

HOST = "films.test"
FILES = {"small": 2000, "large": MIB}
SUITES = ["TLS_AES_128_GCM_SHA256", "TLS_AES_256_GCM_SHA384", "TLS_CHACHA20_POLY1305_SHA256"]
OLDER_SUITES = [
    f"ECDHE-{key}-{cipher}"
    for key in ("ECDSA", "RSA")
    for cipher in ("AES128-GCM-SHA256", "AES256-GCM-SHA384", "CHACHA20-POLY1305")
]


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

    def curl(self, *flags):
        output, resolved = self.files / "body", f"{HOST}:443:{self.site.link.cache}"
        words = ["curl", "-sSf", "--cacert", self.root, "--resolve", resolved, "-o", output]
        self.site.rig.outside.run(*words, *flags, f"https://{HOST}/large", timeout=120)
        assert output.read_bytes() == body_of("large", FILES["large"])

    def service(self):
        return self.umbel.ctl("status")["handshakes"]


@pytest.fixture
def partner(site):
    return Partner(site)


def test_curl_and_gnutls_get_right_bytes_with_each_suite_and_under_loss(partner):
    second = partner.authority.issue(HOST, key_type="rsa")
    partner.configure(second_certificate=str(second.chain), second_key=str(second.key))
    partner.umbel.start()
    for suite in SUITES:
        partner.curl("--tlsv1.3", "--tls13-ciphers", suite)
    for suite in OLDER_SUITES:
        partner.curl("--tls-max", "1.2", "--ciphers", suite)
    request = partner.files / "request"
    request.write_text(f"GET /large HTTP/1.0\r\nHost: {HOST}\r\n\r\n")
    for version in ("1.2", "1.3"):
        for cipher in ("AES-128-GCM", "AES-256-GCM", "CHACHA20-POLY1305"):
            partner.site.rig.outside.run(
                "sh",
                "-c",
                f"gnutls-cli --logfile /dev/null --x509cafile {partner.root} --sni-hostname {HOST} "
                f"--verify-hostname {HOST} --priority NORMAL:-VERS-ALL:+VERS-TLS{version}:"
                f"-CIPHER-ALL:+{cipher} {partner.site.link.cache} <{request} >{request}.out",
            )
            assert Path(f"{request}.out").read_bytes().endswith(body_of("large", FILES["large"]))
    partner.site.rig.outside.run(
        "nft",
        """add table inet lossy
        add chain inet lossy input { type filter hook input priority 0; }
        add rule inet lossy input tcp sport 443 numgen random mod 20 == 0 drop""",
    )
    partner.curl()
    stats = partner.umbel.stats()
    assert partner.origin.request_count() == 1 and stats["tls_handshakes"] == 16
    assert stats["tcp_retransmits"] > 0 and stats["tls_bad_records"] == 0


def test_a_reload_swaps_the_certificate_and_a_bad_one_changes_nothing(partner):
    partner.umbel.start()
    before = partner.connect()
    assert not partner.is_hit("small", before)
    renewed = partner.authority.issue(HOST)
    partner.own.chain.write_bytes(renewed.chain.read_text().encode("utf-16"))
    assert "does not match the first certificate" in partner.site.umbelctl("reload").stderr
    assert partner.connect().sock.getpeercert() == before.sock.getpeercert()
    partner.own.key.write_bytes(renewed.key.read_bytes().replace(b"\n", b"\r\n"))
    partner.umbel.ctl("reload")
    assert partner.connect().sock.getpeercert() != before.sock.getpeercert()
    assert partner.is_hit("small", before)


def test_the_service_starts_with_a_reload_and_its_death_loses_no_connection_or_ticket(partner):
    partner.umbel.configure(listen=[{"port": 3128}], sites=[])
    partner.umbel.start()
    assert partner.service() is None
    partner.configure()
    partner.umbel.ctl("reload")
    client = partner.connect()
    assert not partner.is_hit("small", client)
    os.kill(partner.service()["pid"], signal.SIGKILL)
    assert partner.is_hit("small", client)
    wait_until(lambda: partner.service()["restarts"] == 1, "it was started again")
    assert partner.connect(client.sock.session).sock.session_reused


def test_a_reload_takes_up_a_change_of_the_systems_authorities(partner, monkeypatch):
    bundle = partner.files / "bundle"
    bundle.write_text(partner.root.read_text())
    monkeypatch.setenv("SSL_CERT_FILE", str(bundle))
    partner.configure(origin_ca="")
    partner.umbel.start()
    assert not partner.is_hit("small")
    bundle.write_text(Authority(partner.site.rig.subdirectory("ca")).root.certificate.read_text())
    partner.umbel.ctl("reload")
    client = partner.connect()
    client.request("GET", "/large")
    assert b"not from a trusted authority" in client.getresponse().read()


def test_the_cli_takes_https_urls_and_the_key_log_must_be_asked_for(partner):
    url, urls, log = f"https://{HOST}/small", partner.files / "urls", partner.files / "secrets"
    partner.umbel.start()
    urls.write_text(url)
    assert partner.site.umbelctl("prefetch", urls).returncode == 0
    assert partner.umbel.ctl("lookup", url)["cached"] and partner.is_hit("small")
    assert not partner.umbel.ctl("lookup", url.replace("https", "http"))["cached"]
    partner.umbel.configure(tls={"key_log": str(log)})
    partner.umbel.ctl("reload")
    for purged in ([url], [f"https://{HOST}/*"], ["--site", "films", f"http://{HOST}/small"]):
        partner.umbel.ctl("purge", *purged)
        assert not partner.is_hit("small")
    assert log.read_text().count("CLIENT_TRAFFIC_SECRET_0") == 3
    assert log.stat().st_mode & 0o777 == 0o600


def test_the_check_names_what_is_wrong_with_a_certificate(partner):
    issue, empty = partner.authority.issue, partner.files / "empty"
    old, elsewhere = issue(HOST, days=-1), issue("other.test")
    empty.write_text("\n")
    for changes, status, words in [
        ({}, 0, "is valid"),
        ({"certificate": partner.own.certificate}, 0, "lacks the intermediate"),
        ({"certificate": old.chain, "key": old.key}, 0, "has expired"),
        ({"certificate": elsewhere.chain, "key": elsewhere.key}, 0, f"does not cover {HOST}"),
        ({"key": old.key}, 1, "does not match"),
        ({"key": empty}, 1, "has no private key"),
        ({"key": ""}, 1, "it needs key too"),
        ({"certificate": empty}, 1, "has no certificate"),
        ({"origin_ca": partner.files / "absent"}, 1, "No such file"),
        ({"second_certificate": elsewhere.chain, "second_key": elsewhere.key}, 1, f"lacks {HOST}"),
    ]:
        partner.configure(**{name: str(value) for name, value in changes.items()})
        done = attempt(UMBELD, "-t", "-c", partner.umbel.config_path)
        assert done.returncode == status and words in done.stderr, done.stderr
        assert ("warning" in done.stderr) == (status == 0 and bool(changes))
