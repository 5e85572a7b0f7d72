#!/usr/bin/python3
"""Writes a pcap for a stateless tool to replay at Umbel: SYNs from many clients, pings, ICP
queries, a community's look-ups, or junk that it must count and drop. The first frame is an ARP
request, from which Umbel learns its next hop."""

import argparse
import ctypes
import ctypes.util
import functools
import hashlib
import random
import re
import struct
import sys
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import Callable

ICMP, TCP, UDP = 1, 6, 17
SYN, ACK = 0x02, 0x10
FRAME_MIN = 60
URL_MAX = 1400
COUNT_MAX = 10_000_000
USUAL_PORTS = {"icp": 3130, "lookup": 3131}
TESTERS_SEAT = 0x8000
# What Linux offers: MSS 1460, SACK, timestamps and window scale 7.
SYN_OPTIONS = bytes.fromhex("020405b4 0402 080a0000000100000000 01 030307")


def checksum(data: bytes) -> bytes:
    total = int.from_bytes(data + b"\0" * (len(data) % 2), "big") % 0xFFFF
    return (-total % 0xFFFF).to_bytes(2, "big")


@functools.cache
def sodium() -> ctypes.CDLL:
    return ctypes.CDLL(ctypes.util.find_library("sodium") or sys.exit("pcaps.py: needs libsodium"))


def sealed(message: bytes, key: bytes) -> bytes:
    seal = ctypes.create_string_buffer(8)
    sodium().crypto_shorthash_siphash24(seal, message, ctypes.c_ulonglong(len(message)), key)
    return message + seal.raw


def flip(data: bytes, at: int) -> bytes:
    changed = bytearray(data)
    changed[at] ^= 0x10
    return bytes(changed)


@dataclass
class Frames:
    cache_mac: bytes
    own_mac: bytes
    cache: IPv4Address
    gateway: IPv4Address
    clients: IPv4Network
    port: int
    url: str
    key: bytes
    chance: random.Random

    def ethernet(self, kind: int, payload: bytes) -> bytes:
        frame = self.cache_mac + self.own_mac + struct.pack("!H", kind) + payload
        return frame.ljust(FRAME_MIN, b"\0")

    def arp(self) -> bytes:
        asking = struct.pack("!HHBBH", 1, 0x0800, 6, 4, 1) + self.own_mac + self.gateway.packed
        return self.ethernet(0x0806, asking + bytes(6) + self.cache.packed)

    def client(self) -> bytes:
        return self.clients[self.chance.randrange(self.clients.num_addresses)].packed

    def ip(self, source: bytes, protocol: int, payload: bytes, fragment: int = 0) -> bytes:
        start = struct.pack("!BBHHHBB", 0x45, 0, 20 + len(payload), 0, fragment, 64, protocol)
        addresses = source + self.cache.packed
        return self.ethernet(0x0800, start + checksum(start + addresses) + addresses + payload)

    def tcp(self, flags: int, options: bytes = b"", source: bytes = b"") -> bytes:
        source = source or self.client()
        ports = self.chance.randrange(1024, 65536), self.port
        words = (20 + len(options)) // 4 << 4
        start = struct.pack("!HHIIBBH", *ports, self.chance.getrandbits(32), 0, words, flags, 64240)
        pseudo = source + self.cache.packed + struct.pack("!HH", TCP, 20 + len(options))
        segment = start + checksum(pseudo + start + options) + bytes(2) + options
        return self.ip(source, TCP, segment)

    def udp(self, payload: bytes) -> bytes:
        source, length = self.client(), 8 + len(payload)
        start = struct.pack("!HHH", self.chance.randrange(1024, 65536), self.port, length)
        pseudo = source + self.cache.packed + struct.pack("!HH", UDP, length)
        summed = checksum(pseudo + start + payload)
        return self.ip(source, UDP, start + (summed if any(summed) else b"\xff\xff") + payload)

    def icp(self, number: int) -> bytes:
        url = self.url.replace("{}", str(number)).encode() + b"\0"
        return self.udp(struct.pack("!BBHI16x", 1, 2, 24 + len(url), number) + url)

    def lookup(self, number: int) -> bytes:
        cache_key = hashlib.md5(b"\1" + self.url.replace("{}", str(number)).encode()).digest()
        header = struct.pack("<BBHQ", 1, 32, TESTERS_SEAT + number % 64, number + 1)
        return self.udp(sealed(header + cache_key + bytes(2), self.key))

    def syn(self, number: int) -> bytes:
        return self.tcp(SYN, SYN_OPTIONS)

    def ping(self, number: int) -> bytes:
        rest = struct.pack("!I", number) + self.chance.randbytes(56)
        return self.ip(self.client(), ICMP, b"\x08\0" + checksum(b"\x08\0" + rest) + rest)

    def junk(self, number: int) -> bytes:
        return JUNK[number % len(JUNK)][1](self)


# Each with the counter that Umbel drops it under.
JUNK: list[tuple[str, Callable[[Frames], bytes]]] = [
    ("rx_bad_checksum", lambda frames: flip(frames.tcp(SYN), 22)),
    ("rx_bad_checksum", lambda frames: flip(frames.tcp(SYN), 40)),
    ("rx_malformed", lambda frames: frames.tcp(SYN, SYN_OPTIONS)[:FRAME_MIN]),
    ("rx_malformed", lambda frames: frames.tcp(SYN, b"\x02\x00\x00\x00")),
    (
        "rx_malformed",
        lambda frames: frames.ethernet(0x0800, b"\x70" + frames.chance.randbytes(200)),
    ),
    ("rx_fragments", lambda frames: frames.ip(frames.client(), TCP, bytes(64), fragment=0x2000)),
    ("rx_bad_source", lambda frames: frames.tcp(SYN, source=frames.cache.packed)),
    ("rx_not_ours", lambda frames: flip(frames.tcp(SYN), 5)),
    ("rx_other_protocol", lambda frames: frames.ip(frames.client(), 47, bytes(32))),
    ("rx_other_protocol", lambda frames: frames.ethernet(0x88B5, frames.chance.randbytes(1500))),
    ("tcp_no_connection", lambda frames: frames.tcp(ACK)),
]


def mac(text: str) -> bytes:
    if not re.fullmatch(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}", text, re.I):
        raise ValueError(text)
    return bytes.fromhex(text.replace(":", ""))


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("kind", choices=["syn", "ping", "icp", "lookup", "junk"])
    add("file", type=Path)
    add("--cache-mac", type=mac, required=True, help="as `umbelctl status` shows it")
    add("--own-mac", type=mac, default="02:00:00:00:00:01", help="(default: %(default)s)")
    for name, kind, default, meaning in (
        ("--cache", IPv4Address, "198.18.0.2", "Umbel's address"),
        ("--gateway", IPv4Address, "198.18.0.1", "Umbel's gateway, which the tool poses as"),
        ("--clients", IPv4Network, "198.19.0.0/16", "where the packets claim to be from"),
        ("--url", str, "http://198.18.0.2/small/{}", "to ask about, with {} for a number"),
        ("--count", int, "50000", "of frames"),
        ("--seed", int, "1", "for the random choices"),
    ):
        add(name, type=kind, default=default, help=f"{meaning} (default: {default})")
    add("--port", type=int, help="(default: 80; 3130 for icp, and 3131 for lookup)")
    add("--key", type=bytes.fromhex, default=b"", help="from `umbelctl community tester`")
    arguments = parser.parse_args()
    if arguments.port is None:
        arguments.port = USUAL_PORTS.get(arguments.kind, 80)
    if arguments.kind == "lookup" and len(arguments.key) != 16:
        parser.error("expected the --key that `umbelctl community tester` gives on the parent")
    if not arguments.url.isascii() or len(arguments.url) > URL_MAX or arguments.url.count("{}") > 1:
        parser.error(f"expected a --url of up to {URL_MAX} ASCII characters, with at most one {{}}")
    if not (0 < arguments.port < 65536 and 0 < arguments.count <= COUNT_MAX):
        parser.error(f"expected a --port up to 65535, and a --count from 1 to {COUNT_MAX}")
    return arguments


def main() -> None:
    given = parse_arguments()
    places = given.cache_mac, given.own_mac, given.cache, given.gateway, given.clients, given.port
    frames = Frames(*places, given.url, given.key, random.Random(given.seed))
    make = getattr(frames, given.kind)
    try:
        with given.file.open("wb") as out:
            out.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1))
            for number in range(given.count + 1):
                frame = make(number - 1) if number else frames.arp()
                out.write(struct.pack("<IIII", *divmod(number, 10**6), *[len(frame)] * 2) + frame)
    except OSError as error:
        sys.exit(f"pcaps.py: cannot write {given.file}: {error.strerror}")


if __name__ == "__main__":
    main()
