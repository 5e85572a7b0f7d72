"""A good client with a good origin. It asks again as soon as it is answered, and checks every byte.
Its HTTP is its own, as http.client would take more time than the cache does."""

import itertools
import socket
import ssl
import time
from collections import Counter, deque
from typing import Callable

from rig.network import Rig
from rig.origin import ScriptedOrigin, body_of, body_pieces
from rig.servers import NginxOrigin
from rig.umbel import FORWARD_PORT

from .work import HOST, KIB, MIB

ADDRESS, ORIGIN, STREAMER = "198.18.129.1", ("198.18.128.1", 8000), ("198.18.128.2", 8000)
AUTHORITY = "%s:%d" % ORIGIN
PATIENCE = 3  # seconds for a response, or for a piece of the long download
HOT_SET = {f"/hot/{number}": body_of(f"hot {number}", 20 * KIB) for number in range(200)}
FILE = body_of("file", 2 * MIB)
ENDLESS = 1 << 40
ECHOES = 100


def start_good_origins(rig: Rig) -> None:
    """Under /new/, a body is its own URL many times."""
    echo = f'location /new/ {{ return 200 "{"$host$uri" * ECHOES}"; }}'
    origin = NginxOrigin(rig, ORIGIN, more=f"access_log off; {echo}")
    (origin.root / "hot").mkdir()
    for path, body in {**HOT_SET, "/file.live": FILE}.items():
        (origin.root / path[1:]).write_bytes(body)
    ScriptedOrigin(rig, STREAMER).handlers["/"] = lambda exchange: exchange.respond_with_pattern(
        ENDLESS, "Cache-Control: no-store"
    )


class Failure(Exception):
    """Its text is the kind of failure."""


class Session:
    """One connection."""

    def __init__(self, cache: str, tls: ssl.SSLContext | None = None) -> None:
        port = 443 if tls else FORWARD_PORT
        self.socket = socket.create_connection((cache, port), PATIENCE, (ADDRESS, 0))
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname=HOST)
        self._origin_form, self._unread = bool(tls), b""

    def ask(self, authority: str, path: str, length: int, fields: str = "") -> bytes:
        """Gives the response's head."""
        target = path if self._origin_form else f"http://{authority}{path}"
        self.socket.sendall(f"GET {target} HTTP/1.1\r\nHost: {authority}\r\n{fields}\r\n".encode())
        while b"\r\n\r\n" not in self._unread:
            self._unread += self._receive(64 * KIB)
        head, _, self._unread = self._unread.partition(b"\r\n\r\n")
        if not head.startswith(b"HTTP/1.1 200 "):
            raise Failure(f"status {head[9:12].decode('latin-1')}")
        if b"\r\ncontent-length: %d\r\n" % length not in head.lower() + b"\r\n":
            raise Failure("wrong")
        return head

    def expect(self, body: bytes) -> None:
        deadline, at = time.monotonic() + PATIENCE, 0
        while at < len(body):
            received = self._unread or self._receive(min(len(body) - at, 256 * KIB))
            piece, self._unread = received[:len(body) - at], received[len(body) - at:]
            if not body.startswith(piece, at):
                raise Failure("wrong")
            if time.monotonic() > deadline:
                raise TimeoutError
            at += len(piece)

    def _receive(self, most: int) -> bytes:
        if received := self.socket.recv(most):
            return received
        raise Failure("cut")


class Victim:
    """A Work is one of its methods, and does one unit. Use it in the outside's namespace."""

    def __init__(self, cache: str, tls: ssl.SSLContext) -> None:
        self.cache, self.tls = cache, tls
        self.errors, self.answered = Counter[str](), 0
        self.missed_hot: set[str] = set()
        self._hot, self._serial = itertools.cycle(HOT_SET), itertools.count()
        self._latest_new = deque[str](maxlen=1000)
        self._session: Session | None = None
        self._download: Session | None = None
        self._pieces = body_pieces("/", ENDLESS)

    def attempt(self, work: "Work") -> bool:
        try:
            work(self)
            return True
        except (Failure, OSError) as error:
            self.errors[str(error) if isinstance(error, Failure) else type(error).__name__] += 1
            (self.end_download if work is Victim.download else self.hang_up)()
            return False

    def rate_of(self, work: "Work", seconds: float) -> float:
        """Units that succeed in each second. The last one may overrun, and its time counts."""
        began, done = time.monotonic(), 0
        while (taken := time.monotonic() - began) < seconds:
            done += self.attempt(work)
        return done / taken

    def hang_up(self) -> None:
        if self._session:
            self._session.socket.close()
        self._session = None

    def end_download(self) -> None:
        if self._download:
            self._download.socket.close()
        self._download = None

    def _get(self, authority: str, path: str, body: bytes, fields: str = "") -> bool:
        """Whether it was a hit."""
        self._session = self._session or Session(self.cache)
        head = self._session.ask(authority, path, len(body), fields)
        self._session.expect(body)
        self.answered += 1
        return b"; hit" in head

    def _get_new(self, host: str, path: str) -> bool:
        return self._get(f"{host}:{ORIGIN[1]}", path, f"{host}{path}".encode() * ECHOES)

    def _get_hot(self, path: str, fields: str = "") -> None:
        if not self._get(AUTHORITY, path, HOT_SET[path], fields):
            self.missed_hot.add(path)

    def hit(self) -> None:
        self._get_hot(next(self._hot))

    def miss(self) -> None:
        self._latest_new.append(f"/new/{next(self._serial)}")
        self._get_new(ORIGIN[0], self._latest_new[-1])

    def new_name(self) -> None:
        self._get_new(f"n{next(self._serial)}.good.test", "/new/")

    def large_head(self) -> None:
        self._get_hot(next(self._hot), f"Cookie: {'a' * 6000}\r\n")

    def connection(self) -> None:
        self.hang_up()
        self.hit()

    def handshake(self) -> None:
        self.hang_up()
        self._session = Session(self.cache, self.tls)
        self._get(HOST, "/hot/0", HOT_SET["/hot/0"])
        self.hang_up()

    def file(self) -> None:
        self._get(AUTHORITY, "/file.live", FILE)

    def download(self) -> None:
        """The next piece of one download, which may not be stored and does not end."""
        if not self._download:
            self._download, self._pieces = Session(self.cache), body_pieces("/", ENDLESS)
            # Or the kernel would size it by the pauses, which the two clients do not have alike.
            self._download.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 200 * KIB)
            self._download.ask("%s:%d" % STREAMER, "/", ENDLESS)
        self._download.expect(next(self._pieces))

    def go_through_hot_set(self) -> set[str]:
        """Gives those that were answered. It stops at the first error."""

        def is_answered(path: str) -> bool:
            return self.attempt(lambda _: self._get_hot(path))

        return set(itertools.takewhile(is_answered, HOT_SET))

    def new_objects_kept(self) -> float:
        """The share of its latest misses that are hits now."""
        hits: list[bool] = []
        for path in self._latest_new:
            if not self.attempt(lambda _: hits.append(self._get_new(ORIGIN[0], path))):
                break
        return sum(hits) / len(self._latest_new)


Work = Callable[[Victim], None]
