"""An access log that is a FIFO, with a reader that takes its time."""

import os
import threading
from contextlib import suppress

from rig.network import Rig

READ_BYTES, READ_EVERY = 32 << 10, 0.01


class SlowLog:
    """`lines` counts those that have come for one client."""

    def __init__(self, rig: Rig, client: str) -> None:
        path = rig.subdirectory("log") / "fifo"
        os.mkfifo(path)
        self.config = {"access": str(path), "pattern": "$client $url"}
        self.lines, self._start = 0, f"{client} ".encode()
        self._fifo, self._stopping = os.open(path, os.O_RDWR | os.O_NONBLOCK), threading.Event()
        reader = threading.Thread(target=self._read)
        reader.start()
        rig.callback(os.close, self._fifo)
        rig.callback(reader.join)
        rig.callback(self._stopping.set)

    def _read(self) -> None:
        rest = b""
        while not self._stopping.wait(READ_EVERY):
            with suppress(BlockingIOError):
                *lines, rest = (rest + os.read(self._fifo, READ_BYTES)).split(b"\n")
                self.lines += sum(line.startswith(self._start) for line in lines)
