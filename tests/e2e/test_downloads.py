"""Huge objects, read in ranges and by crowds, with the programs that people use."""

import os
import selectors
import socket
import threading
import zlib

import pytest

from browser import browse, summing_script
from helpers import FRESH, MIB
from rig.origin import body_of
from rig.process import run, wait_until
from rig.servers import NginxOrigin


@pytest.fixture
def files(site):
    return NginxOrigin(site.rig, (site.link.outside, 8000))


class Downloader:
    """Checks every byte that it reads."""

    def __init__(self, site, url, body):
        self.connection = socket.create_connection(site.umbel.proxy, timeout=60)
        self.connection.sendall(f"GET {url} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
        self.body, self.offset = body, 0

    def read_start(self):
        received = b""
        while not received.partition(b"\r\n\r\n")[2]:
            piece = self.connection.recv(4096)
            assert piece
            received += piece
        head, _, start = received.partition(b"\r\n\r\n")
        assert head.startswith(b"HTTP/1.1 200") and self.body.startswith(start)
        self.offset = len(start)

    def read_more(self, room):
        length = self.connection.recv_into(room)
        assert length and self.body.startswith(memoryview(room)[:length], self.offset)
        self.offset += length
        return self.offset == len(self.body)


def read_all(crowd):
    room = bytearray(MIB)
    with selectors.DefaultSelector() as selector:
        for each in crowd:
            selector.register(each.connection, selectors.EVENT_READ, each)
        while selector.get_map():
            ready = selector.select(60)
            assert ready
            for key, _ in ready:
                if key.data.read_more(room):
                    selector.unregister(key.fileobj)


def test_a_thousand_clients_cost_the_origin_one_copy_and_need_not_wait_for_it(site):
    body, all_started = body_of("big", 100 * MIB), threading.Event()

    def hold_back_the_end(exchange):
        exchange.send_head(
            FRESH, 'ETag: "1"', "Accept-Ranges: bytes", f"Content-Length: {len(body)}"
        )
        exchange.send(body[:MIB])
        all_started.wait(60)
        exchange.send(body[MIB:])

    site.origin.handlers["/big"] = hold_back_the_end
    umbel = site.start(cache={"memory": "1G"})
    crowd = [Downloader(site, site.origin.url("/big"), body) for _ in range(1000)]
    for each in crowd:
        each.read_start()
    assert umbel.stats()["origin_bytes"] <= MIB
    all_started.set()
    # Ten read to the end: all of them would be 100 GiB through the kernel.
    read_all(crowd[1::100])
    assert len(site.origin.seen) == 1 and umbel.stats()["origin_bytes"] == len(body)
    for each in crowd:
        each.connection.close()


def test_a_kibibyte_of_ten_gibibytes_costs_a_slice(site, files):
    offset, wanted = 7 * 1024 * MIB + 12345, "x" * 1024
    with (files.root / "huge").open("w") as file:
        file.truncate(10 * 1024 * MIB)
        file.seek(offset)
        file.write(wanted)
    curl = ["curl", "-sSf", "-x", site.start().proxy_url, "-r", f"{offset}-{offset + 1023}"]
    assert [run(*curl, files.url("/huge")) for _ in range(2)] == [wanted] * 2
    wait_until(files.request_count, "the origin had logged it")
    assert files.body_bytes_sent() == MIB and site.umbel.stats()["origin_requests"] == 1


def test_curl_resumes_a_cold_download(site, files, tmp_path):
    body = os.urandom(9 * MIB + 5)
    (files.root / "file").write_bytes(body)
    (tmp_path / "a").write_bytes(body[: 4 * MIB + 77])
    curl = ["curl", "-sSf", "-C", "-", "-x", site.start().proxy_url, files.url("/file"), "-o"]
    for name in "ab":
        run(*curl, tmp_path / name)
        assert (tmp_path / name).read_bytes() == body
    assert site.umbel.stats()["origin_bytes"] == len(body)


def test_aria2_downloads_over_eight_connections(site, files, tmp_path):
    body = os.urandom(64 * MIB + 5)
    (files.root / "file").write_bytes(body)
    umbel = site.start(cache={"memory": "512M"})
    aria = ["aria2c", "--no-conf", "-q", "-x8", "-s8", "-k1M", f"--http-proxy={umbel.proxy_url}"]
    asked = []
    for name in "ab":
        run(*aria, "--max-download-limit=60M", "-d", tmp_path, "-o", name, files.url("/file"))
        assert (tmp_path / name).read_bytes() == body
        asked.append(umbel.stats()["origin_requests"])
    assert umbel.stats()["requests"] >= 16 and asked[0] == asked[1]
    assert umbel.stats()["origin_bytes"] < 1.5 * len(body)


@pytest.mark.parametrize("layout", ["independent_segments", "single_file"])
def test_ffmpeg_plays_hls(site, files, layout):
    ffmpeg = ["ffmpeg", "-nostdin", "-v", "error"]
    making = "-f lavfi -i testsrc2=duration=6 -c:v mpeg2video -q:v 1 -g 1 -hls_list_size 0"
    run(*ffmpeg, *making.split(), "-hls_flags", layout, files.root / "v.m3u8")
    frames = ["-f", "framemd5", "-"]
    expected = run(*ffmpeg, "-i", files.root / "v.m3u8", *frames)
    playing = [*ffmpeg, "-http_proxy", site.start().proxy_url, "-i", files.url("/v.m3u8"), *frames]
    assert run(*playing) == expected and len(expected.splitlines()) > 150
    asked = site.umbel.stats()["origin_requests"]
    assert run(*playing) == expected and site.umbel.stats()["origin_requests"] == asked > 2


def test_chromium_loads_a_page_and_its_parts(site, files):
    data = os.urandom(2 * MIB)
    (files.root / "data").write_bytes(data)
    (files.root / "page.js").write_text(summing_script("data"))
    (files.root / "page.html").write_text("<body><script src=page.js></script>")
    # The browser's own errands get no further than the cache.
    rules = [{"hosts": [site.link.outside], "action": "cache"}, {"action": "deny"}]
    proxy = f"--proxy-server={site.start(rules=rules).proxy_url}"
    for _ in "ab":
        assert f"sum {zlib.adler32(data)};" in browse(site.rig, files.url("/page.html"), proxy)
    assert files.log.read_text().count("GET /data") == 1 and site.umbel.stats()["cache_hit"] >= 3
