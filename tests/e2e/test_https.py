"""Running an HTTPS site: its certificates, the handshake service and the CLI."""

import os
import signal

from helpers import attempt
from partner import HOST
from rig.certificates import Authority
from rig.process import wait_until
from rig.umbel import UMBELD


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


def test_a_session_with_nginx_is_resumed(partner):
    partner.umbel.start()
    for name, authorization in (("small", "a"), ("large", "b")):  # each closes its connection
        client = partner.connect()
        client.request("GET", f"/{name}", headers={"Authorization": authorization})
        assert client.getresponse().status == 200
        client.close()
    stats = partner.umbel.stats()
    assert (stats["tls_origin_handshakes"], stats["tls_origin_resumed"]) == (2, 1)
