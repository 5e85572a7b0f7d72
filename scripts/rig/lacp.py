"""A switch's side of LACP (IEEE 802.1AX), which agrees to whatever a bond proposes."""

import socket
import struct
import threading

from .network import Rig

SLOW_PROTOCOLS = 0x8809
GROUP, SYSTEM = bytes.fromhex("0180c2000002"), bytes.fromhex("020000000001")
# Active, with the short time-out, aggregating, in step, collecting and distributing.
STATE = 0x3F
ACTOR = slice(18, 36)


class LacpPartner:
    """Answers on the interfaces in `rig.outside`. `agreed` has those that the bond now uses."""

    def __init__(self, rig: Rig, interfaces: list[str]) -> None:
        self.agreed: set[str] = set()
        self._closing = threading.Event()
        rig.callback(self._closing.set)
        for number, name in enumerate(interfaces, 1):
            with rig.outside.entered():
                link = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
            link.bind((name, SLOW_PROTOCOLS))
            link.settimeout(0.5)
            threading.Thread(target=self._answer, args=(link, name, number), daemon=True).start()

    def _answer(self, link: socket.socket, name: str, number: int) -> None:
        head = GROUP + SYSTEM + struct.pack("!HBB", SLOW_PROTOCOLS, 1, 1)
        actor = struct.pack("!BBH6sHHHB3x", 1, 20, 1, SYSTEM, 1, 1, number, STATE)
        partner = b""
        with link:
            while not self._closing.is_set():
                try:
                    partner = link.recv(2000)[ACTOR]
                    (self.agreed.add if partner[14] & 0x30 == 0x30 else self.agreed.discard)(name)
                except TimeoutError:
                    if partner:
                        link.send(head + actor + b"\2\24" + partner + b"\3\20" + bytes(66))
                except OSError:
                    return  # the rig is being taken down
