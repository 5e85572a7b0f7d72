"""Fails if the C code's folders include each other in a circle, or if a layer is bypassed."""

import re
import sys
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

TOP_FOLDERS = ["app", "cache", "control", "dataplane", "firmware", "host", "load", "sim"]
INCLUDE = re.compile(r'^#include "([^"]+/[^"]+)"', re.MULTILINE)

# A folder, what its files must not say, and why.
FORBIDDEN = [
    ("dataplane/proxy", r"\btcp_\w+|dataplane/tcp/", "the proxy knows only transports"),
    ("dataplane/proxy/transaction", r"dataplane/http/h[12]/", "a transaction knows no version"),
    ("dataplane/proxy/fetch", r"dataplane/http/h[12]/", "a fetch knows no HTTP version"),
    ("dataplane", r'#include "control/', "the planes share only cache/"),
    ("control", r'#include "dataplane/', "the planes share only cache/"),
]


def sources_in(root: Path, folder: str) -> list[Path]:
    return sorted(path.relative_to(root) for path in (root / folder).rglob("*.[ch]"))


def cycle_in(root: Path) -> list[str]:
    """One include for each step of the first cycle that is found."""
    includes: dict[Path, dict[Path, str]] = defaultdict(dict)
    for path in (each for folder in TOP_FOLDERS for each in sources_in(root, folder)):
        for included in map(Path, INCLUDE.findall((root / path).read_text())):
            if included.parent != path.parent:
                includes[path.parent][included.parent] = f"{path} includes {included}"
    try:
        TopologicalSorter(includes).prepare()
    except CycleError as error:
        folders = error.args[1]
        return [f"cycle: {includes[user][used]}" for used, user in zip(folders, folders[1:])]
    return []


def bypasses_in(root: Path) -> list[str]:
    return [
        f"{path} has {found[0]}, but {why}"
        for folder, pattern, why in FORBIDDEN
        for path in sources_in(root, folder)
        if (found := re.search(pattern, (root / path).read_text()))
    ]


if __name__ == "__main__":
    tree = Path(sys.argv[1])
    sys.exit("\n".join(cycle_in(tree) + bypasses_in(tree)) or None)
