"""Real clients, with each version and cipher of TLS."""

import itertools
import json
import os
import ssl
import subprocess
import zlib
from concurrent.futures import ThreadPoolExecutor

import pytest

from browser import browse, summing_script
from partner import HOST
from rig.origin import body_of
from rig.process import wait_until

CIPHERS = ["aes-128-gcm", "aes-256-gcm", "chacha20-poly1305"]
VERSIONS = ["1.2", "1.3"]
LOGGED = {"1.2": "CLIENT_RANDOM", "1.3": "TRAFFIC_SECRET"}
FOR_NAMELESS_TOO = [{"port": 443, "mode": "sites", "tls": True, "default_site": "films"}]
SIZE = 150_000
LOSS = """add table inet lossy
    add chain inet lossy input { type filter hook input priority 0; }
    add chain inet lossy output { type filter hook output priority 0; }
    add rule inet lossy input tcp sport 443 numgen random mod 20 == 0 drop
    add rule inet lossy output tcp dport 443 numgen random mod 20 == 0 drop"""


def output_of(*words, **options):
    done = subprocess.run(list(map(str, words)), capture_output=True, timeout=120, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def request_for(name):
    return f"GET /{name} HTTP/1.0\r\nHost: {HOST}\r\n\r\n".encode()


def gnutls_priority(version):
    return f"NORMAL:-VERS-ALL:+VERS-TLS{version}"


def curl(partner, version, name):
    words = ["--cacert", partner.root, "--resolve", f"{HOST}:443:{partner.site.link.cache}"]
    only = [f"--tlsv{version}", "--tls-max", version]
    return output_of("curl", "-sSf", *words, *only, f"https://{HOST}/{name}")


def s_client(partner, version, name):
    words = ["-quiet", "-CAfile", partner.root, "-verify_return_error", "-servername", HOST]
    words += [f"-tls{version.replace('.', '_')}", f"{partner.site.link.cache}:443"]
    said = output_of("openssl", "s_client", *words, input=request_for(name))
    return said.split(b"\r\n\r\n", 1)[1]


def gnutls(partner, version, name):
    words = ["--logfile", "/dev/null", "--x509cafile", partner.root, "--sni-hostname", HOST]
    words += ["--verify-hostname", HOST, "--priority", gnutls_priority(version)]
    said = output_of("gnutls-cli", *words, partner.site.link.cache, input=request_for(name))
    return said.split(b"\r\n\r\n", 1)[1]


def ffmpeg(partner, version, name):
    """It has no way to map a name, so it uses the address, and sends no name."""
    limits = partner.files / f"gnutls-{version}"
    others = [each for each in ("1.0", "1.1", *VERSIONS) if each != version]
    limits.write_text("[overrides]\n" + "".join(f"disabled-version = tls{n}\n" for n in others))
    words = ["-nostdin", "-v", "error", "-tls_verify", 1, "-ca_file", partner.root, "-f", "data"]
    words += ["-i", f"https://{partner.site.link.cache}/{name}", "-map", 0, "-c", "copy"]
    environment = {**os.environ, "GNUTLS_SYSTEM_PRIORITY_FILE": str(limits)}
    return output_of("ffmpeg", *words, "-f", "data", "-", env=environment)


def check_with_chromium(partner, version, name):
    """The page fetches the object twice."""
    (partner.origin.root / f"{name}.html").write_text(
        f"<body><script>{summing_script(f'{name}?1', f'{name}?2')}</script>"
    )
    flags = [f"--ssl-version-{end}=tls{version}" for end in ("min", "max")]
    flags += [f"--host-resolver-rules=MAP {HOST} {partner.site.link.cache}, MAP * ~NOTFOUND"]
    flags += [partner.chromium_trust()]
    page = browse(partner.site.rig, f"https://{HOST}/{name}.html", *flags)
    assert page.count(f"sum {zlib.adler32(body_of(name, SIZE))};") == 2


def check_twice(partner, client, version, name):
    with partner.site.rig.outside.entered():
        if client is browse:
            check_with_chromium(partner, version, name)
        else:
            assert [client(partner, version, name) for _ in "ab"] == [body_of(name, SIZE)] * 2


def put_on_disk(partner, names_and_hosts):
    urls = partner.files / "urls"
    for name, _ in names_and_hosts:
        (partner.origin.root / name).write_bytes(body_of(name, SIZE))
    urls.write_text("".join(f"https://{host}/{name}\n" for name, host in names_and_hosts))
    umbel = partner.umbel.start()
    assert partner.site.umbelctl("prefetch", urls).returncode == 0
    wait_until(lambda: umbel.stats()["disk_objects"] == len(names_and_hosts), "they were listed")
    assert umbel.daemon.stop() == 0
    umbel.start()


@pytest.mark.parametrize("key_type, is_lossy", [("rsa", False), ("ecdsa", True)])
def test_each_client_gets_right_bytes_from_disk_and_then_from_memory(partner, key_type, is_lossy):
    umbel, address, log = partner.umbel, partner.site.link.cache, partner.files / "secrets"
    own = partner.own = partner.authority.issue(HOST, address, key_type=key_type)
    files = {"certificate": str(own.chain), "key": str(own.key)}
    plain = [partner.origin.url("")]  # so that the key log has only the clients' secrets
    partner.configure(hosts=[HOST, address], origins=plain, drop_query=True, **files)
    umbel.configure(
        listen=FOR_NAMELESS_TOO,
        disk=[{"path": str(umbel.directory / "disk"), "size": "64M"}],
        tls={"key_log": str(log)},
    )
    clients = [browse, curl, s_client, gnutls, ffmpeg]
    names = {
        (cipher, version, client): f"{cipher}-{version}-{client.__name__}"
        for cipher, version, client in itertools.product(CIPHERS, VERSIONS, clients)
    }
    put_on_disk(partner, [(name, address if "ffmpeg" in name else HOST) for name in names.values()])
    if is_lossy:
        partner.site.rig.outside.run("nft", LOSS)
    for cipher, version in itertools.product(CIPHERS, VERSIONS):
        umbel.configure(tls={"ciphers": [cipher]})
        umbel.ctl("reload")
        log.write_text("")
        before = umbel.stats()

        def check(client):
            check_twice(partner, client, version, names[cipher, version, client])

        with ThreadPoolExecutor(len(clients)) as pool:
            list(pool.map(check, clients))
        moved, secrets = umbel.stats_since(before), log.read_text()
        assert moved["disk_hit"] == len(clients) and moved["cache_hit"] >= len(clients)
        assert [each for each, label in LOGGED.items() if label in secrets] == [version]
    assert not is_lossy or umbel.stats()["tcp_retransmits"] > 100
    assert umbel.stats()["tls_bad_records"] == 0


def test_only_the_listed_ciphers_and_a_key_that_suits_the_client_are_used(partner):
    second = partner.authority.issue(HOST, key_type="rsa")
    partner.configure(second_certificate=str(second.chain), second_key=str(second.key))
    partner.umbel.start()
    partner.context.maximum_version = ssl.TLSVersion.TLSv1_2
    partner.context.set_ecdh_curve("prime256v1")  # which HTTP/2 needs (RFC 9113, 9.2.2)
    for key in ("RSA", "ECDSA"):
        partner.context.set_ciphers(f"ECDHE+a{key}")
        for listed, chosen in (([], "AES128-GCM-SHA256"), (CIPHERS[:0:-1], "CHACHA20-POLY1305")):
            partner.umbel.configure(tls={"ciphers": listed})
            partner.umbel.ctl("reload")
            assert partner.connect().sock.cipher()[0] == f"ECDHE-{key}-{chosen}"
    partner.context.set_ciphers("ECDHE+AES128")
    with pytest.raises(OSError, match="HANDSHAKE_FAILURE"):
        partner.connect()


@pytest.mark.skipif(not os.environ.get("UMBEL_TESTSSL"), reason="set UMBEL_TESTSSL=1; it is slow")
def test_testssl_finds_nothing_above_low(partner):
    issue = partner.authority.issue
    ecdsa, rsa = (issue(HOST, key_type=each, days=90) for each in ("ecdsa", "rsa"))
    files = {"certificate": ecdsa.chain, "key": ecdsa.key}
    files |= {"second_certificate": rsa.chain, "second_key": rsa.key}
    partner.configure(**{name: str(path) for name, path in files.items()})
    (partner.origin.root / "index.html").write_text("<body>")
    partner.umbel.configure(listen=FOR_NAMELESS_TOO)  # or it cannot try to renegotiate
    partner.umbel.start()
    report = partner.files / "report.json"
    words = ["--nodns", "none", "--ip", partner.site.link.cache, "--add-ca", partner.root]
    words += ["--warnings", "off", "--jsonfile", report, f"https://{HOST}/"]
    subprocess.run(["testssl", *map(str, words)], timeout=900)
    findings = json.loads(report.read_text())
    assert {"TLS1_3", "heartbleed", "cert_trust <cert#2>"} <= {each["id"] for each in findings}
    assert [each for each in findings if each["severity"] not in ("OK", "INFO", "LOW")] == []
