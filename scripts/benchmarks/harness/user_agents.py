"""One request at a time, by HTTP/1.1 or HTTP/2. Each connects again when it has to."""

import http.client
import socket
import ssl
from abc import ABC, abstractmethod
from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from rig.h2_client import H2Client, Response
from rig.process import RigError
from rig.servers import Endpoint

TIMEOUT = 20
Fields = dict[str, str]  # with names in lower case


class UserAgent(ABC):
    """Asks `cache` for paths below the URL `base`. With `root`, it trusts that and speaks TLS."""

    ALPN: str

    def __init__(self, cache: Endpoint, base: str, root: Path | None = None) -> None:
        self.cache, self.base, self.host = cache, base, urlsplit(base).netloc
        self._tls = ssl.create_default_context(cafile=root) if root else None
        if self._tls:
            self._tls.set_alpn_protocols([self.ALPN])

    def connect(self) -> socket.socket:
        plain = socket.create_connection(self.cache, TIMEOUT)
        plain.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return self._tls.wrap_socket(plain, server_hostname=self.host) if self._tls else plain

    @abstractmethod
    def ask(self, path: str, fields: Fields) -> tuple[int, Fields]:
        """Gives the response's status and fields."""

    @abstractmethod
    def read(self) -> tuple[bytes, bool]:
        """Gives what came of that response's body, and whether it ended as it should."""

    @abstractmethod
    def close(self) -> None:
        """It can be used again."""


class Http1Agent(UserAgent):
    ALPN = "http/1.1"
    _client: http.client.HTTPConnection | None = None

    def ask(self, path: str, fields: Fields) -> tuple[int, Fields]:
        self._client = self._client or http.client.HTTPConnection(*self.cache)
        self._client.sock = self._client.sock or self.connect()
        self._client.request("GET", self.base + path, headers=fields)
        self._response = self._client.getresponse()
        given = {name.lower(): value for name, value in self._response.getheaders()}
        return self._response.status, given

    def read(self) -> tuple[bytes, bool]:
        body = bytearray()
        with suppress(OSError, http.client.IncompleteRead):
            while piece := self._response.read1(1 << 20):
                body += piece
            self._response.close()
            return bytes(body), not self._response.length
        return bytes(body), False

    def close(self) -> None:
        if self._client:
            self._client.close()


class Http2Agent(UserAgent):
    ALPN = "h2"
    _client: H2Client | None = None
    _response: Response

    def ask(self, path: str, fields: Fields) -> tuple[int, Fields]:
        if self._client and self._client.is_asked_to_leave:
            self.close()
        self._client = self._client or H2Client(self.connect(), "https", self.host)
        self._client.responses.clear()
        self._response = self._client.get(path, **fields)
        self._client.read_until(lambda: bool(self._response.fields))
        given = {name.decode(): value.decode() for name, value in self._response.fields.items()}
        return int(given[":status"]), given

    def read(self) -> tuple[bytes, bool]:
        assert self._client
        with suppress(OSError, RigError):
            self._client.read_until(lambda: self._response.has_ended)
        return bytes(self._response.body), self._response.has_ended

    def close(self) -> None:
        if self._client:
            self._client.socket.close()
        self._client = None
