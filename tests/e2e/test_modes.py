"""The ways in which traffic is steered to the cache."""

import os
import socket
import ssl

import pytest

from helpers import MIB, attempt
from rig.process import run
from rig.servers import NginxOrigin, nginx


def curl(*words):
    """The status, and the body."""
    body, _, status = run("curl", "-sS", "-w", "\n%{http_code}", *words).rpartition("\n")
    return int(status), body


def test_host_mode_serves_listed_names_only(site):
    origin = NginxOrigin(site.rig, (site.link.outside, 80))
    (origin.root / "a").write_text("right")
    site.serve_names({name: site.link.outside for name in ("a.cdn.test", "other.test")})
    site.start(listen=[{"port": 80, "mode": "host"}], access={"names": ["*.cdn.test"]})
    url = f"http://{site.link.cache}/a"
    assert [curl("-H", "Host: a.cdn.test", url) for _ in range(2)] == [(200, "right")] * 2
    assert site.umbel.stats()["origin_requests"] == 1
    for host in ("other.test", "a.cdn.test:8000", "xcdn.test", site.link.outside):
        assert curl("-H", f"Host: {host}", url)[0] == 403


def test_host_mode_sees_that_dns_has_steered_it_to_itself(site):
    site.serve_names({"cdn.test": site.link.cache})
    site.start(listen=[{"port": 80, "mode": "host"}], access={"names": ["cdn.test"]})
    assert curl("-H", "Host: cdn.test", f"http://{site.link.cache}/")[0] == 508


HONEST, FORGER, WILLING = "198.19.0.2", "198.19.0.3", "198.19.0.4"


@pytest.fixture
def intercepted(site):
    """The outside routes its own traffic for some far servers through the cache."""
    near, far = site.rig.outside, site.rig.namespace("far")
    near.ip(f"link add up0 type veth peer name up0 netns {far.name}")
    for namespace, addresses in ((near, ["198.19.0.1"]), (far, [HONEST, FORGER, WILLING])):
        for address in addresses:
            namespace.ip(f"address add {address}/24 dev up0")
        namespace.ip("link set up0 up")
    far.ip("route add default via 198.19.0.1")
    for address in (HONEST, FORGER):
        (NginxOrigin(site.rig, (address, 80), far).root / "a").write_text(address)
    directory = site.rig.subdirectory("willing")
    nginx(site.rig, far, directory, (WILLING, 80), "access_log off;", "return 204;", None)
    unfiltered = [f"net.ipv4.conf.{device}.rp_filter=0" for device in ("all", site.link.device)]
    near.run("sysctl", "-q", "net.ipv4.ip_forward=1", *unfiltered)
    near.ip("rule add iif lo to 198.19.0.0/24 table 7")
    near.ip(f"route add default via {site.link.cache} table 7")
    site.serve_names({"bank.test": HONEST})
    site.start(listen=[{"port": 80, "mode": "intercept"}], access={"origins": ["198.19.0.0/24"]})
    return site


def test_a_forged_host_cannot_poison_an_intercepting_cache(intercepted):
    def ask(address):
        return curl("-H", "Host: bank.test", f"http://{address}/a")[1]

    umbel = intercepted.umbel
    assert ask(FORGER) == FORGER and not umbel.ctl("lookup", "http://bank.test/a")["cached"]
    assert ask(HONEST) == HONEST
    # Nor can it replace, or remove, what is there.
    curl("-H", "Cache-Control: no-cache", "-H", "Host: bank.test", f"http://{FORGER}/a")
    assert ask(HONEST) == HONEST
    stats = umbel.stats()
    assert (stats["cache_hit"], stats["intercept_unverified"]) == (1, 2)


def test_an_intercepted_name_that_we_cannot_resolve_is_relayed(intercepted):
    assert curl("-H", "Host: intranet.test", f"http://{FORGER}/a") == (200, FORGER)
    assert curl("-0", "-H", "Host:", f"http://{HONEST}/a") == (200, HONEST)


def test_a_silent_dns_server_does_not_hold_up_an_intercepted_request(intercepted):
    with intercepted.rig.inside.entered(), socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 5354))
        intercepted.umbel.ctl("set", "timeouts.dns", "5m")
        intercepted.umbel.ctl("set", "dns.servers", "127.0.0.1:5354")
        with intercepted.rig.outside.entered():
            assert curl("-m", 8, "-H", "Host: bank.test", f"http://{HONEST}/a") == (200, HONEST)


def test_a_change_made_at_an_unverified_address_invalidates(intercepted):
    for words in ([f"http://{HONEST}/a"], ["-X", "DELETE", f"http://{WILLING}/a"]):
        assert curl("-H", "Host: bank.test", *words)[0] < 300
    assert intercepted.umbel.stats()["cache_invalidated"] == 1


@pytest.fixture
def secure(site):
    directory = site.rig.subdirectory("tls")
    site.certificate, key, site.body = directory / "cert", directory / "key", os.urandom(3 * MIB)
    making = "openssl req -x509 -newkey ed25519 -nodes -subj /CN=cdn.test".split()
    run(*making, "-addext", "subjectAltName=DNS:cdn.test", "-out", site.certificate, "-keyout", key)
    (directory / "file").write_bytes(site.body)
    server = f"""listen {site.link.outside}:443 ssl; root {directory}; ssl_protocols TLSv1.3;
        ssl_certificate {site.certificate}; ssl_certificate_key {key};"""
    nginx(
        site.rig,
        site.rig.outside,
        directory,
        (site.link.outside, 8000),
        "access_log off;",
        server,
        None,
    )
    site.serve_names({name: site.link.outside for name in ("cdn.test", "other.test")})
    site.start(
        listen=[{"port": 3128}, {"port": 443, "mode": "sni"}], access={"names": ["cdn.test"]}
    )
    return site


@pytest.mark.parametrize("way", ["connect", "sni"])
def test_https_passes_through(secure, tmp_path, way):
    steering = {
        "connect": ["-x", secure.umbel.proxy_url],
        "sni": ["--resolve", f"cdn.test:443:{secure.link.cache}"],
    }
    saving = ["--cacert", secure.certificate, "-o", tmp_path / "a"]
    run("curl", "-sSf", *steering[way], *saving, "https://cdn.test/file")
    assert (tmp_path / "a").read_bytes() == secure.body
    stats = secure.umbel.stats()
    assert stats["tunnels"] == 1 and stats["tunnel_bytes_down"] > len(secure.body)
    assert stats["origin_bytes"] == stats["cache_miss"] == 0


def test_unlisted_names_and_ports_are_not_tunnelled(secure):
    steering = ["--resolve", f"other.test:443:{secure.link.cache}"]
    assert "denied" in attempt("curl", "-sS", *steering, "https://other.test/").stderr
    assert (
        "403"
        in attempt("curl", "-sS", "-x", secure.umbel.proxy_url, "https://cdn.test:8000/").stderr
    )
    assert secure.umbel.stats()["tcp_connected"] == 0


def test_a_hello_may_span_segments(secure):
    context = ssl.create_default_context(cafile=secure.certificate)
    context.set_alpn_protocols([f"{number:0200}" for number in range(20)] + ["http/1.1"])
    connection = socket.create_connection((secure.link.cache, 443), timeout=30)
    with context.wrap_socket(connection, server_hostname="cdn.test") as tls:
        assert tls.selected_alpn_protocol() == "http/1.1"
