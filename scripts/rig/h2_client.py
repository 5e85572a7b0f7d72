"""A blocking HTTP/2 client, on python3-h2."""

import socket
from dataclasses import dataclass, field
from importlib import import_module
from typing import Any, Callable

from .process import RigError

# It has no type annotations.
_connection, _events = import_module("h2.connection"), import_module("h2.events")
WIDE = 1 << 30
FRAME_HEAD, GOAWAY, NO_ERROR = 9, 7, bytes(4)


@dataclass
class Response:
    fields: dict[bytes, bytes] = field(default_factory=dict)
    body: bytearray = field(default_factory=bytearray)
    has_ended: bool = False


class H2Client:
    """Its windows are wide open. `connection` has the socket's TLS, if there is any."""

    def __init__(self, connection: socket.socket, scheme: str, host: str) -> None:
        self.socket, self._start = connection, [(":scheme", scheme), (":authority", host)]
        self.responses: dict[int, Response] = {}
        self.is_asked_to_leave, self._unparsed = False, b""
        self.h2: Any = _connection.H2Connection()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.h2.initiate_connection()
        self.h2.update_settings({4: WIDE})
        self.h2.increment_flow_control_window(WIDE)

    def get(self, path: str, **fields: str) -> Response:
        number = self.h2.get_next_available_stream_id()
        start = [(":method", "GET"), *self._start, (":path", path)]
        self.h2.send_headers(number, start + list(fields.items()), end_stream=True)
        self.socket.sendall(self.h2.data_to_send())
        return self.responses.setdefault(number, Response())

    def read_until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            received = self.socket.recv(1 << 20)
            if not received:
                raise RigError("the HTTP/2 connection has ended")
            for event in self.h2.receive_data(self._without_notice(received)):
                self._take(event)
            self.socket.sendall(self.h2.data_to_send())

    def _without_notice(self, received: bytes) -> bytes:
        """Whole frames, less any graceful GOAWAY: python3-h2 takes no frame after one."""
        data, frames, at = self._unparsed + received, [], 0
        while (end := at + FRAME_HEAD + int.from_bytes(data[at:at + 3], "big")) <= len(data):
            frame, at = data[at:end], end
            if frame[3] == GOAWAY and frame[FRAME_HEAD + 4:FRAME_HEAD + 8] == NO_ERROR:
                self.is_asked_to_leave = True
            else:
                frames.append(frame)
        self._unparsed = data[at:]
        return b"".join(frames)

    def _take(self, event: Any) -> None:
        if isinstance(event, (_events.StreamReset, _events.ConnectionTerminated)):
            raise RigError(f"the server sent {event}")
        if isinstance(event, _events.ResponseReceived):
            self.responses[event.stream_id].fields = dict(event.headers)
        elif isinstance(event, _events.DataReceived):
            self.responses[event.stream_id].body += event.data
        elif isinstance(event, _events.StreamEnded):
            self.responses[event.stream_id].has_ended = True
