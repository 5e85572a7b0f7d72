"""What bad neighbours do on each connection, and the origins that they do it with."""

import asyncio
import itertools
import os
import socket
import ssl
import struct
from contextlib import suppress
from functools import cache
from typing import cast
from urllib.parse import urlsplit

from rig.certificates import Identity
from rig.network import Rig
from rig.resolver import silent_name
from rig.servers import NginxOrigin
from rig.umbel import Config

from .neighbour import BAD_HOST, Connection, tls_context
from .nuisance import END_HEADERS, END_STREAM, HEADERS, frame, literal, preface
from .work import KIB, MIB

# Any address in it is the outside's own, so that each client and origin can have one.
LOCAL_NETWORK = "198.18.128.0/17"
BAD_ORIGIN, DEAF_ORIGIN = ("198.18.128.66", 8000), ("198.18.128.67", 8000)
DEAF_URL = "http://%s:%d/" % DEAF_ORIGIN
FILE_BYTES = 30 * MIB
H2_STREAMS = 100
LONG_URL_BYTES = 15_000
PIECE = bytes(32 * KIB)


def start_bad_origins(rig: Rig, when_idle: bool = False) -> None:
    """BAD_ORIGIN has a large file at any path in /ranged/, /whole/ and /live/, and a word at the
    others. DEAF_ORIGIN's kernel takes connections, and nobody reads them. `when_idle` is as
    for a Neighbour."""
    rig.outside.ip(f"route add local {LOCAL_NETWORK} dev lo")
    rig.outside.run("sysctl", "-q", "net.ipv4.conf.all.arp_announce=2", "net.core.somaxconn=65535")
    # Or thousands of stalled downloads would put the kernel's own TCP under memory pressure.
    rig.outside.run("sysctl", "-q", f"net.ipv4.tcp_wmem=4096 16384 {128 * KIB}")
    origin = NginxOrigin(
        rig,
        BAD_ORIGIN,
        more="""access_log off; send_timeout 1h; large_client_header_buffers 4 32k;
        location /ranged/ { try_files /file =404; }
        location /whole/ { try_files /file =404; max_ranges 0; }
        location /live/ { try_files /file =404; expires off; add_header Cache-Control no-store; }
        location / { return 200 ok; }""",
    )
    if when_idle:
        origin.daemon.wait_until(lambda: len(origin.daemon.members()) > 1, "nginx had a worker")
        for pid in origin.daemon.members():
            os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))
    (origin.root / "file").touch()
    os.truncate(origin.root / "file", FILE_BYTES)
    with rig.outside.entered():
        deaf = rig.enter_context(socket.socket())
    deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * KIB)
    deaf.bind(DEAF_ORIGIN)
    deaf.listen(65535)


def bad_site(identity: Identity) -> Config:
    """With a field in its key, a POST is a purge, which is written to `state_dir`."""
    files = {"certificate": str(identity.chain), "key": str(identity.key)}
    site = {"name": "bad", "hosts": [BAD_HOST], "origins": ["http://%s:%d" % BAD_ORIGIN], **files}
    return {**site, "cache_key": {"fields": ["X-Device"]}}


def url_for(connection: Connection, path: str = "/") -> str:
    """At the bad origin: by its site over TLS, and otherwise by the forward proxy."""
    is_secure = connection.writer.get_extra_info("ssl_object")
    return f"https://{BAD_HOST}{path}" if is_secure else "http://%s:%d" % BAD_ORIGIN + path


def head(method: str, target: str, *fields: str) -> bytes:
    host = urlsplit(target).netloc or target
    return "\r\n".join([f"{method} {target} HTTP/1.1", f"Host: {host}", *fields, "", ""]).encode()


async def upload(connection: Connection) -> None:
    await connection.send(head("POST", DEAF_URL, f"Content-Length: {1 << 30}"))
    connection.press()
    while True:
        await connection.send(PIECE)


async def _download(connection: Connection, directory: str, first_bytes: int) -> None:
    await connection.send(head("GET", url_for(connection, f"/{directory}/{connection.number}")))
    await connection.read_head()
    await connection.skip(first_bytes)


async def stall(connection: Connection) -> None:
    await _download(connection, "live", 0)
    await connection.hold()


async def read_slowly(connection: Connection) -> None:
    """It starts fast. Then it narrows its window, so that a trickle keeps opening that."""
    await _download(connection, "live", MIB)
    plain = connection.writer.get_extra_info("socket")
    plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_WINDOW_CLAMP, 8 * KIB)
    await connection.skip(3 * MIB // 4)  # what the wide window had let come
    plain.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * KIB)
    cast(asyncio.Transport, connection.writer.transport).pause_reading()
    connection.press()
    while True:
        await asyncio.sleep(0.7)
        with suppress(BlockingIOError):
            os.read(plain.fileno(), 8 * KIB)


async def pause_without_ranges(connection: Connection) -> None:
    await _download(connection, "whole", FILE_BYTES * 3 // 4)
    await connection.hold()


async def pause_with_ranges(connection: Connection) -> None:
    await _download(connection, "ranged", FILE_BYTES * 3 // 4)
    await connection.hold()


async def shut_windows(connection: Connection) -> None:
    await connection.send(preface(stream_window=0))
    for stream in range(1, 2 * H2_STREAMS, 2):
        get = b"\x82\x87" + literal(1, BAD_HOST) + literal(4, f"/live/{connection.number}-{stream}")
        await connection.send(frame(HEADERS, END_STREAM | END_HEADERS, stream, get))
    while True:
        length_and_kind, _, _ = struct.unpack(">IBI", await connection.reader.readexactly(9))
        await connection.skip(length_and_kind >> 8)
        if length_and_kind & 0xFF == HEADERS:
            connection.press()


async def stall_in_tunnel(connection: Connection) -> None:
    await connection.send(head("CONNECT", "%s:%d" % BAD_ORIGIN))
    await connection.read_head()
    await stall(connection)


async def _await_answer(connection: Connection, url: str) -> None:
    await connection.send(head("GET", url))
    connection.press()
    await connection.read_head()


async def ask_deaf_origin(connection: Connection) -> None:
    await _await_answer(connection, f"{DEAF_URL}{connection.number}")


async def ask_silent_zone(connection: Connection) -> None:
    await _await_answer(connection, f"http://{silent_name(connection.number)}/")


async def idle(connection: Connection) -> None:
    await connection.send(head("GET", url_for(connection)))
    await connection.hold()


async def trickle(connection: Connection) -> None:
    """A request, at two bytes a second."""
    connection.press()
    for byte in itertools.cycle(head("GET", url_for(connection))):
        await connection.send(bytes([byte]))
        await asyncio.sleep(0.5)


async def leave_large_head(connection: Connection) -> None:
    await connection.send(head("GET", url_for(connection), "Cookie: " + "a" * 5000)[:-4])
    await connection.hold()


@cache
def _client_hello() -> bytes:
    sent = ssl.MemoryBIO()
    with suppress(ssl.SSLWantReadError):
        tls_context("h2").wrap_bio(ssl.MemoryBIO(), sent, server_hostname=BAD_HOST).do_handshake()
    return sent.read()


async def leave_handshake(connection: Connection) -> None:
    await connection.send(_client_hello())
    await connection.skip(1)
    await connection.hold()


async def _exchange(connection: Connection, request: bytes) -> None:
    await connection.send(request)
    await connection.read_head()
    await connection.skip(len("ok"))


async def log_long_urls(connection: Connection) -> None:
    connection.press()
    while True:
        await _exchange(connection, head("GET", url_for(connection, "/" + "a" * LONG_URL_BYTES)))
        await asyncio.sleep(0.01)


async def post_to_stored(connection: Connection) -> None:
    url = url_for(connection, f"/{connection.number}")
    while True:
        await _exchange(connection, head("GET", url))
        connection.press()
        await _exchange(connection, head("POST", url, "Content-Length: 0"))
        await asyncio.sleep(1)
