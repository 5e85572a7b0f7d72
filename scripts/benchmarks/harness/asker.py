"""Turns for the programs that programs/asker.h describes."""

import json

from rig.load import MEMIF_RING, MemifSite
from rig.network import Namespace
from rig.process import Word
from rig.umbel import Umbel

from .figures import PROGRAMS, Figures
from .turns import CLIENT_CORE


def ask(namespace: Namespace, program: str, *words: Word) -> Figures:
    command: list[Word] = ["taskset", "-c", CLIENT_CORE, PROGRAMS / program]
    return dict(json.loads(namespace.run(*command, *words, timeout=600)))


def memif_words(site: MemifSite) -> list[Word]:
    """CONFIG and MAC, for the other end of a running Umbel's memif."""
    own = {"addresses": f"{site.link.outside}/24", "options": f"role=client,{MEMIF_RING}"}
    port = site.umbel.config["ports"][0] | own
    workers = {"cores": [CLIENT_CORE]}
    client = Umbel(site.rig, site.link, name="asker", ports=[port], workers=workers)
    client.state_dir.mkdir()
    return [client.config_path, site.umbel.ctl("status")["ports"][0]["mac"]]
