"""nginx as an origin, and nginx, Varnish and Squid as caches to compare with."""

import socket
from pathlib import Path

from .network import Namespace, Rig
from .process import Daemon, Word

Endpoint = tuple[str, int]


def accepts(namespace: Namespace, endpoint: Endpoint) -> bool:
    with namespace.entered():
        try:
            socket.create_connection(endpoint, timeout=1).close()
        except OSError:
            return False
    return True


def _serve(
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


def _nginx(
    rig: Rig,
    namespace: Namespace,
    directory: Path,
    listen: Endpoint,
    http: str,
    server: str,
    core: int | None,
) -> Daemon:
    temporary = "".join(
        f"{kind}_temp_path {directory}/{kind};"
        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    )
    address = f"[{listen[0]}]" if ":" in listen[0] else listen[0]
    (directory / "nginx.conf").write_text(
        f"""
        daemon off; user root; worker_processes 1; pid {directory}/pid; error_log stderr;
        worker_rlimit_nofile 16384;
        events {{ worker_connections 8192; }}
        http {{
            {temporary}
            sendfile on; tcp_nopush on; keepalive_requests 1000000000;
            {http}
            server {{ listen {address}:{listen[1]} backlog=4096; {server} }}
        }}"""
    )
    words: list[Word] = ["nginx", "-e", "stderr", "-c", directory / "nginx.conf"]
    return _serve(rig, namespace, words, directory, listen, core)


class NginxOrigin:
    """Serves the files in `root`, fresh for an hour."""

    def __init__(self, rig: Rig, listen: Endpoint, namespace: Namespace | None = None) -> None:
        directory = rig.subdirectory("origin")
        self.root = directory / "www"
        self.root.mkdir()
        self.listen = listen
        self.authority = f"{listen[0]}:{listen[1]}"
        self._log = directory / "access.log"
        self.daemon = _nginx(
            rig,
            namespace or rig.outside,
            directory,
            listen,
            f"access_log {self._log};",
            f"root {self.root}; expires 1h;",
            None,
        )

    def url(self, path: str) -> str:
        return f"http://{self.authority}{path}"

    def request_count(self) -> int:
        return len(self._log.read_bytes().splitlines())


def nginx_cache(rig: Rig, listen: Endpoint, origin: Endpoint, core: int) -> Daemon:
    directory = rig.subdirectory("nginx")
    http = (
        f"access_log off; open_file_cache max=10000; "
        f"proxy_cache_path {directory}/cache keys_zone=objects:16m;"
    )
    server = f"location / {{ proxy_pass http://{origin[0]}:{origin[1]}; proxy_cache objects; }}"
    return _nginx(rig, rig.inside, directory, listen, http, server, core)


def varnish_cache(rig: Rig, listen: Endpoint, origin: Endpoint, core: int) -> Daemon:
    directory = rig.subdirectory("varnish")
    words: list[Word] = [
        "varnishd",
        "-F",
        "-j",
        "none",
        "-T",
        "none",
        "-n",
        directory / "work",
        "-s",
        "malloc,256m",
        "-a",
        f"{listen[0]}:{listen[1]}",
        "-b",
        f"{origin[0]}:{origin[1]}",
        "-p",
        "thread_pools=1",
        "-p",
        "thread_pool_min=200",
    ]
    return _serve(rig, rig.inside, words, directory, listen, core)


def squid_cache(rig: Rig, listen: Endpoint, origin: Endpoint, core: int) -> Daemon:
    directory = rig.subdirectory("squid")
    (directory / "squid.conf").write_text(
        f"""
        http_port {listen[0]}:{listen[1]} accel
        cache_peer {origin[0]} parent {origin[1]} 0 originserver no-query no-digest \\
            no-netdb-exchange
        http_access allow all
        visible_hostname squid.test
        dns_nameservers 127.0.0.1
        pinger_enable off
        access_log none
        cache_log /dev/null
        pid_filename none
        netdb_filename none
        shutdown_lifetime 0 seconds
        """
    )
    words: list[Word] = ["squid", "-N", "-d1", "-n", "umbelbench", "-f", directory / "squid.conf"]
    return _serve(rig, rig.inside, words, directory, listen, core)
