"""An origin whose every byte a script decides, and bodies that can be checked without storing."""

import hashlib
import socket
import socketserver
import threading
from dataclasses import dataclass
from typing import BinaryIO, Callable, Iterator

from .network import Rig

# Not a power of two, so that a page or slice in the wrong place cannot look right.
PATTERN_BYTES = 65521
FOR_A_DAY = "Cache-Control: max-age=86400"


def body_pieces(name: str, size: int) -> Iterator[bytes]:
    """A body that depends on `name`, and does not repeat."""
    pattern = hashlib.shake_128(name.encode("latin-1")).digest(min(size, PATTERN_BYTES))
    for start in range(0, size, PATTERN_BYTES):
        stamp = start.to_bytes(8, "big") if start else b""
        yield (stamp + pattern[len(stamp):])[:size - start]


def body_of(name: str, size: int) -> bytes:
    return b"".join(body_pieces(name, size))


@dataclass
class Exchange:
    """One request, and the means to answer it."""

    method: str
    target: str
    headers: dict[str, str]
    connection: socket.socket
    reader: BinaryIO
    closing: bool = False

    def read_body(self) -> bytes:
        if "transfer-encoding" not in self.headers:
            return self.reader.read(int(self.headers.get("content-length", 0)))
        body = bytearray()
        while size := int(self.reader.readline(), 16):
            body += self.reader.read(size)
            self.reader.readline()
        self.reader.readline()
        return bytes(body)

    def send(self, data: bytes) -> None:
        self.connection.sendall(data)

    def send_head(self, *lines: str, status: str = "200 OK") -> None:
        self.send("\r\n".join([f"HTTP/1.1 {status}", *lines, "", ""]).encode("latin-1"))

    def send_chunk(self, data: bytes) -> None:
        self.send(b"%x\r\n%s\r\n" % (len(data), data))

    def respond(self, body: bytes, *lines: str, status: str = "200 OK") -> None:
        self.send_head(*lines, f"Content-Length: {len(body)}", status=status)
        if self.method != "HEAD":
            self.send(body)

    def respond_with_pattern(self, size: int, *lines: str, chunked: bool = False) -> None:
        self.send_head(
            *lines, "Transfer-Encoding: chunked" if chunked else f"Content-Length: {size}"
        )
        for piece in body_pieces(self.target, size):
            (self.send_chunk if chunked else self.send)(piece)
        if chunked:
            self.send_chunk(b"")


Handler = Callable[[Exchange], None]


class _Connection(socketserver.StreamRequestHandler):
    server: "ScriptedOrigin"
    disable_nagle_algorithm = True
    timeout = 120

    def read_request(self) -> Exchange | None:
        start = self.rfile.readline().decode("latin-1")
        if not start:
            return None
        headers: dict[str, str] = {}
        while line := self.rfile.readline().decode("latin-1").strip():
            name, _, value = line.partition(":")
            earlier = headers.get(name.lower())
            headers[name.lower()] = f"{earlier}, {value.strip()}" if earlier else value.strip()
        method, target, _ = start.split(" ")
        return Exchange(method, target, headers, self.connection, self.rfile)

    def handle(self) -> None:
        try:
            while exchange := self.read_request():
                self.server.seen.append(exchange)
                self.server.handlers[exchange.target](exchange)
                if exchange.closing:
                    return
        except (OSError, ValueError):
            return  # the cache hung up, which is for the script to judge


class ScriptedOrigin(socketserver.ThreadingTCPServer):
    """Calls `handlers[target]` for each request, and lists them all in `seen`."""

    allow_reuse_address = daemon_threads = True
    request_queue_size = 1024

    def __init__(self, rig: Rig, listen: tuple[str, int]) -> None:
        self.address_family = socket.AF_INET6 if ":" in listen[0] else socket.AF_INET
        with rig.outside.entered():
            super().__init__(listen, _Connection)
        self.port = self.server_address[1]
        self.authority = (
            f"[{listen[0]}]:{self.port}" if ":" in listen[0] else f"{listen[0]}:{self.port}"
        )
        self.handlers: dict[str, Handler] = {}
        self.seen: list[Exchange] = []
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        rig.callback(self.server_close)
        rig.callback(self.shutdown)

    def url(self, target: str) -> str:
        """Without the default port, as clients write it."""
        return f"http://{self.authority.removesuffix(':80')}{target}"

    def requests_for(self, target: str) -> list[Exchange]:
        return [exchange for exchange in self.seen if exchange.target == target]
