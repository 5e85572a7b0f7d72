"""An access log that is a FIFO, with a reader that takes its time."""

import os
import threading
from contextlib import suppress

from rig.network import Rig
from rig.process import RigError, wait_until

READ_BYTES, READ_EVERY = 32 << 10, 0.01
DRAIN_SECONDS = 3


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

    def lacks(self, due: int) -> int:
        """How many of those lines have not come, once all have had time to."""
        with suppress(RigError):
            wait_until(lambda: self.lines >= due, "all lines had come", DRAIN_SECONDS)
        return max(due - self.lines, 0)

    def _read(self) -> None:
        rest = b""
        while not self._stopping.wait(READ_EVERY):
            with suppress(BlockingIOError):
                *lines, rest = (rest + os.read(self._fifo, READ_BYTES)).split(b"\n")
                self.lines += sum(line.startswith(self._start) for line in lines)
