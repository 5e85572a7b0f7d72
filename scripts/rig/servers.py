"""Servers on the kernel's stack, and nginx as an origin."""

import os
import resource
import socket
from pathlib import Path
from typing import Sequence

from .certificates import Identity
from .network import Namespace, Rig
from .process import Daemon, Word

Endpoint = tuple[str, int]
OPEN_FILES_MAX = min(resource.getrlimit(resource.RLIMIT_NOFILE)[1], 1 << 18)


def accepts(namespace: Namespace, endpoint: Endpoint) -> bool:
    with namespace.entered():
        try:
            socket.create_connection(endpoint, timeout=1).close()
        except OSError:
            return False
    return True


def serve(
    rig: Rig,
    namespace: Namespace,
    words: list[Word],
    directory: Path,
    listen: Endpoint,
    core: int | None,
) -> Daemon:
    daemon = rig.start(namespace, words, directory / "log", core)
    daemon.wait_until(lambda: accepts(namespace, listen), f"{words[0]} listened")
    return daemon


def nginx(
    rig: Rig,
    namespace: Namespace,
    directory: Path,
    listen: Endpoint,
    http: str,
    server: str,
    core: int | None,
    identity: Identity | None = None,
    program: Sequence[Word] = ("nginx",),
) -> Daemon:
    """With an identity it speaks HTTP/2 too, and TLS 1.3 with the cipher that Umbel prefers."""
    if identity:
        http += f"""
            ssl_certificate {identity.chain}; ssl_certificate_key {identity.key};
            ssl_protocols TLSv1.3; ssl_ecdh_curve X25519;
            ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;"""
    temporary = "".join(
        f"{kind}_temp_path {directory}/{kind};"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    address = f"[{listen[0]}]" if ":" in listen[0] else listen[0]
    manner = "ssl http2" if identity else ""
    (directory / "nginx.conf").write_text(
        f"""
        daemon off; user root; worker_processes 1; pid {directory}/pid; error_log stderr;
        worker_rlimit_nofile {OPEN_FILES_MAX};
        events {{ worker_connections 8192; multi_accept on; }}
        http {{
            {temporary}
            sendfile on; tcp_nopush on; keepalive_requests 1000000000;
            {http}
            server {{ listen {address}:{listen[1]} {manner} backlog=4096; {server} }}
        }}"""
    )
    words: list[Word] = [*program, "-e", "stderr", "-c", directory / "nginx.conf"]
    return serve(rig, namespace, words, directory, listen, core)


class NginxOrigin:
    """Serves the files in `root`, fresh for an hour. Those named *.live may not be stored."""

    def __init__(
        self,
        rig: Rig,
        listen: Endpoint,
        namespace: Namespace | None = None,
        root: Path | None = None,
        more: str = "",
    ) -> None:
        """`root` may be another origin's, and `more` goes into the server's configuration."""
        directory = rig.subdirectory("origin")
        self.root = root or directory / "www"
        self.root.mkdir(exist_ok=True)
        self.listen = listen
        self.authority = f"{listen[0]}:{listen[1]}"
        self.log = directory / "access.log"
        self.daemon = nginx(
            rig,
            namespace or rig.outside,
            directory,
            listen,
            f"access_log {self.log};",
            f"root {self.root}; expires 1h; {more}"
            "location ~ [.]live$ { expires off; add_header Cache-Control no-store; }",
            None,
        )

    def url(self, path: str) -> str:
        return f"http://{self.authority}{path}"

    def request_count(self) -> int:
        return len(self.log.read_bytes().splitlines())

    def body_bytes_sent(self, under: str = "") -> int:
        logged = (line.split() for line in self.log.read_text("latin-1").splitlines())
        return sum(int(words[9]) for words in logged if words[6].startswith(under))


class UniformOrigin:
    """Serves the same body for every path, with no log."""

    def __init__(self, rig: Rig, listen: Endpoint, size: int, core: int) -> None:
        directory = rig.subdirectory("origin")
        (directory / "object").write_bytes(os.urandom(size))
        self.namespace, self.listen, self._questions = rig.outside, listen, 0
        server = f"""
            root {directory}; add_header Cache-Control max-age=86400;
            location / {{ try_files /object =404; }}
            location = /status {{ stub_status; }}"""
        http = "access_log off; open_file_cache max=16;"
        nginx(rig, rig.outside, directory, listen, http, server, core)

    def request_count(self) -> int:
        self._questions += 1
        status = self.namespace.run("curl", "-sSf", "http://%s:%d/status" % self.listen)
        return int(status.splitlines()[2].split()[2]) - self._questions
