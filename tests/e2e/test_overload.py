"""Fair shares and the operator's limits, as real clients and umbelctl see them."""

import socket
import threading

from helpers import FRESH, MIB
from rig.process import run, wait_until


def resource(site, name):
    return next(each for each in site.umbel.ctl("resources")["resources"] if each["name"] == name)


def ask(site, url):
    client = socket.create_connection(site.umbel.proxy)
    client.sendall(f"GET {url} HTTP/1.1\r\nHost: a\r\n\r\n".encode())
    return client


def test_umbelctl_names_who_holds_the_buffers(site):
    site.start()
    url = site.offer("/live", 64 * MIB, "Cache-Control: no-store")
    with ask(site, url) as stalled:
        wait_until(lambda: resource(site, "buffers")["held"] > 50_000, "it had been charged")
        buffers, address = resource(site, "buffers"), stalled.getsockname()[0]
        origin = f"{site.link.outside}:{site.origin.port}"
        holders = [(each["kind"], each["name"]) for each in buffers["clients"] + buffers["origins"]]
        assert holders == [("client", address), ("origin", origin)]
        assert (buffers["unit"], buffers["limit"] // MIB) == ("bytes", 511)
        assert f"MiB  origin {origin}\n" in site.umbelctl("resources").stdout
    wait_until(lambda: resource(site, "buffers")["held"] == 0, "it had been let go")


def test_a_fetch_is_cancelled_when_its_client_closes(site):
    site.start(timeouts={"response": "10m"})
    arrived, released = threading.Event(), threading.Event()
    site.origin.handlers["/slow"] = lambda exchange: (arrived.set(), released.wait(60))
    with ask(site, site.origin.url("/slow")):
        assert arrived.wait(30)
    wait_until(lambda: site.umbel.stats()["connections"] == 0, "the origin had been hung up on")
    released.set()


def test_curl_is_told_when_to_try_again(site, tmp_path):
    site.start(limits={"client_requests": 1})
    url = site.offer("/a", 10, FRESH)
    words = ["curl", "-sS", "-x", "%s:%d" % site.umbel.proxy, "-w", "%{http_code} "]
    statuses = run(*words, *["-o", "/dev/null", url] * 20).split()
    assert statuses[0] == "200" and set(statuses) == {"200", "429"}
    assert run(*words, "--retry", "3", "-o", tmp_path / "body", url) == "200 "
    assert site.umbel.stats()["refused_rate"] >= statuses.count("429")
