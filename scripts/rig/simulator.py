"""umbel-sim."""

import json
from typing import Any

from .process import BUILD, ROOT, Word, run

UMBEL_SIM = BUILD / "app" / "umbel-sim"
NASA_TRACE = ROOT.parent / "shared" / "traces" / "nasa-1995-08-01.log"
POLICIES = ["lru", "lfuda", "gdsf", "sieve", "s3fifo", "tdif", "gdtime"]


def simulate(*words: Word) -> Any:
    return json.loads(run(UMBEL_SIM, "--json", *words, timeout=600))
