"""Access logs, as lists of objects to request."""

import argparse
import codecs
import gzip
import re
import sys
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from rig.process import RigError
from rig.simulator import NASA_TRACE

COMMON = re.compile(
    r'(?P<client>\S+)\s+\S+\s+\S+\s+\[[^]]*]\s+"(?P<request>(?:\\.|.)*?)"\s+'
    r"(?P<status>\d{3})\s+(?P<size>\d+|-)(\s|$)",
    re.ASCII,
)
SQUID = re.compile(
    r"[\d.]+\s+\d+\s+(?P<client>\S+)\s+\w+/(?P<status>\d{3})\s+(?P<size>\d+)\s+"
    r"(?P<request>\S+\s+\S+)",
    re.ASCII,
)


@dataclass
class Trace:
    """Each GET that was answered 200 with a body. A target keeps the first size seen."""

    targets: list[str] = field(default_factory=list)
    clients: list[int] = field(default_factory=list)  # numbered in order of first sight
    sizes: dict[str, int] = field(default_factory=dict)
    bad_lines: int = 0


def add_log_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "log",
        nargs="?",
        type=Path,
        default=NASA_TRACE,
        metavar="LOG",
        help="in Common, Combined or Squid format (default: the NASA-HTTP trace)",
    )


def _decode(data: bytes) -> str:
    if data.startswith(b"\x1f\x8b"):
        data = gzip.decompress(data)
    for mark, encoding in (
        (codecs.BOM_UTF32_LE, "utf-32"),
        (codecs.BOM_UTF32_BE, "utf-32"),
        (codecs.BOM_UTF16_LE, "utf-16"),
        (codecs.BOM_UTF16_BE, "utf-16"),
    ):
        if data.startswith(mark):
            return data.decode(encoding)
    if data[:2].count(0) == 1:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le")
    return data.decode("utf-8", errors="surrogateescape")


def _as_target(logged: str) -> str:
    """Distinct for distinct URLs, and fit to send, whatever the log held."""
    if "%" in logged or not logged.startswith("/"):
        return "/%/" + quote(logged, errors="surrogateescape")
    return quote(logged, safe="/?&=,;:+~@!$'()*", errors="surrogateescape")


def read_trace(path: Path) -> Trace:
    try:
        text = _decode(path.read_bytes())
    except (OSError, EOFError, UnicodeError, zlib.error) as error:
        raise RigError(f"cannot read the log {path}: {error}") from error
    trace, clients = Trace(), dict[str, int]()
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        if not (line := line.strip(" \t\ufeff\x1a")):
            continue
        if not (match := COMMON.match(line) or SQUID.match(line)):
            trace.bad_lines += 1
            if trace.bad_lines == 1:
                print(
                    f"{path}:{number}: skipping this and any other line that is not in Common, "
                    f"Combined or Squid format: {line[:80]!a}",
                    file=sys.stderr,
                )
            continue
        words = match["request"].split()
        if (
            len(words) > 1
            and words[0] == "GET"
            and match["status"] == "200"
            and (size := int(match["size"].replace("-", "0"))) > 0
        ):
            trace.targets.append(_as_target(words[1]))
            trace.clients.append(clients.setdefault(match["client"], len(clients)))
            trace.sizes.setdefault(trace.targets[-1], size)
    if not trace.targets:
        raise RigError(f"{path} has no GET that was answered 200 with a body")
    return trace
