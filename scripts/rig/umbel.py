"""An umbeld in a rig."""

import json
import os
from pathlib import Path
from typing import Any, Sequence

from .network import Link, Namespace, Rig
from .process import BUILD, Daemon, RigError, Word, run

UMBELD = BUILD / "app" / "umbeld"
UMBELCTL = BUILD / "app" / "umbelctl"
FORWARD_PORT = 3128
LAST_CORE = max(os.sched_getaffinity(0))

Config = dict[str, Any]


def _render(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + " ".join(f"{key} = {_render(each)};" for key, each in value.items()) + " }"
    if isinstance(value, list):
        items = ", ".join(map(_render, value))
        has_groups = any(isinstance(each, dict) for each in value)
        return f"( {items} )" if has_groups else f"[ {items} ]"
    return json.dumps(value)


def render_config(config: Config) -> str:
    return "".join(f"{key} = {_render(value)};\n" for key, value in config.items())


def port_on(link: Link, driver: str = "af_xdp") -> Config:
    return {
        "driver": driver,
        "device": link.device,
        "addresses": [f"{link.cache}/24"],
        "gateways": [link.outside],
    }


class Umbel:
    """Serves the link's network as a forward proxy. `changes` are merged into that."""

    def __init__(
        self, rig: Rig, link: Link, namespace: Namespace | None = None, **changes: Any
    ) -> None:
        self.rig, self.link, self.namespace = rig, link, namespace or rig.inside
        self.directory = rig.subdirectory("umbel")
        self.program = UMBELD
        self.config_path = self.directory / "umbel.conf"
        self.state_dir = self.directory / "state"
        self.socket = self.state_dir / "control.sock"
        self.proxy = (link.cache, FORWARD_PORT)
        self.proxy_url = f"http://{link.cache}:{FORWARD_PORT}"
        self.config: Config = {
            "name": "edge1",
            "state_dir": str(self.state_dir),
            "ports": [port_on(link)],
            "workers": {"cores": [LAST_CORE], "poll": "adaptive"},
            "cache": {"memory": "64M"},
            "listen": [{"port": FORWARD_PORT, "mode": "forward"}],
            "access": {"clients": [link.network], "origins": [link.network]},
        }
        self.configure(**changes)

    def configure(self, **changes: Any) -> None:
        for key, value in changes.items():
            merges = isinstance(value, dict)
            self.config[key] = {**self.config.get(key, {}), **value} if merges else value
        self.config_path.write_text(render_config(self.config))

    def move_state(self, state_dir: Path) -> None:
        self.state_dir, self.socket = state_dir, state_dir / self.socket.name
        self.configure(state_dir=str(state_dir))

    def launch(self, program: Path | None = None, core: int | None = None) -> Daemon:
        words: list[Word] = [program or self.program, "-c", self.config_path]
        self.daemon = self.rig.start(self.namespace, words, self.directory / "log", core)
        return self.daemon

    def start(self, core: int | None = None) -> "Umbel":
        """`core` confines the control plane too."""
        self.launch(core=core)
        self.await_ready()
        return self

    def await_ready(self) -> None:
        self.daemon.wait_until(self.is_ready, "umbeld was ready")

    def is_ready(self) -> bool:
        try:
            return bool(self.ctl("status")["ready"])
        except RigError:
            return False

    def ctl(self, *words: Word, timeout: float = 120) -> Any:
        return json.loads(run(UMBELCTL, "-s", self.socket, *words, "--json", timeout=timeout))

    def stats(self) -> dict[str, int]:
        return dict(self.ctl("stats"))

    def stats_since(self, before: dict[str, int]) -> dict[str, int]:
        return {name: count - before[name] for name, count in self.stats().items()}


def start_together(nodes: Sequence[Umbel]) -> None:
    for node in nodes:
        node.launch()
    for node in nodes:
        node.await_ready()
