"""Other caches to compare with: each a reverse proxy on one core. Unless its post says otherwise,
it keeps its objects in memory and has no log."""

import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Sequence

from .certificates import Identity
from .network import Rig
from .process import Daemon, Word
from .servers import OPEN_FILES_MAX, Endpoint, nginx, serve


@dataclass
class Disk:
    directory: Path
    megabytes: int


@dataclass
class Post:
    """Where a cache is to work."""

    rig: Rig
    listen: Endpoint
    origin: Endpoint
    core: int
    megabytes: int = 256
    # Varnish and Squid are not set up for the rest.
    identity: Identity | None = None  # for HTTPS
    disk: Disk | None = None
    log: Path | None = None
    ranged: str | None = None  # the paths that start so are asked for in ranges of 1 MiB

    def store(self) -> Disk:
        return self.disk or Disk(self.rig.memory_directory(), self.megabytes)


def nginx_cache(post: Post, program: Sequence[Word] = ("nginx",)) -> Daemon:
    store, log = post.store(), f"{post.log} combined buffer=256k flush=1s" if post.log else "off"
    http = f"""
        access_log {log}; open_file_cache max={OPEN_FILES_MAX * 3 // 4} inactive=1h;
        open_file_cache_valid 1h;
        proxy_cache_path {store.directory} keys_zone=objects:64m levels=2 use_temp_path=off
            inactive=1d max_size={store.megabytes}m manager_files=10000 manager_sleep=10ms;
        upstream origin {{
            server {post.origin[0]}:{post.origin[1]};
            keepalive 1024; keepalive_requests 1000000000;
        }}"""
    proxy = 'proxy_pass http://origin; proxy_set_header Connection "";'
    server = f"""
        proxy_cache objects; proxy_buffers 8 64k; proxy_http_version 1.1;
        location / {{ {proxy} }}"""
    if post.ranged:
        server += f"""
            location {post.ranged} {{
                {proxy} slice 1m; proxy_set_header Range $slice_range;
                proxy_cache_key $uri$slice_range; proxy_cache_valid 206 1d;
            }}"""
    place = post.rig, post.rig.inside, post.rig.subdirectory("nginx"), post.listen
    return nginx(*place, http, server, post.core, post.identity, program)


def h2o_files(post: Post, root: Path, program: Sequence[Word] = ("h2o",)) -> Daemon:
    """H2O has no cache, so it serves the files under `root`, which is less work. It relays the
    requests for others."""
    directory = post.rig.subdirectory("h2o")
    listen: dict[str, object] = {"host": post.listen[0], "port": post.listen[1]}
    if post.identity:
        files = {"certificate-file": post.identity.chain, "key-file": post.identity.key}
        listen["ssl"] = {**files, "ocsp-update-interval": 0, "neverbleed": "OFF"}
    handlers = {"file.dir": root, "proxy.reverse.url": "http://%s:%d/" % post.origin}
    config = {
        "user": "root",
        "num-threads": 1,
        "max-connections": 8192,
        "listen": listen,
        "hosts": {"default": {"paths": {"/": handlers}}},
        **({"access-log": post.log} if post.log else {}),
    }
    (directory / "h2o.conf").write_text(json.dumps(config, default=str))
    words: list[Word] = [*program, "-c", directory / "h2o.conf"]
    return serve(post.rig, post.rig.inside, words, directory, post.listen, post.core)


def varnish_cache(post: Post) -> Daemon:
    tags = (
        "Begin End Timestamp ReqStart ReqMethod ReqURL ReqProtocol ReqHeader ReqUnset ReqAcct Hit "
        "RespProtocol RespStatus RespReason RespHeader RespUnset VCL_call VCL_return Filters Link "
        "SessOpen SessClose BereqHeader BerespHeader"
    )
    parameters = {
        "thread_pools": 1,
        "thread_pool_min": 1200,
        "listen_depth": 4096,
        "timeout_idle": 60,
        "vsl_mask": ",".join(f"-{tag}" for tag in tags.split()),
    }
    words: list[Word] = [
        *f"varnishd -F -j none -T none -s malloc,{post.megabytes}m".split(),
        *("-n", post.rig.memory_directory() / "work"),
        *("-a", "%s:%d" % post.listen, "-b", "%s:%d" % post.origin),
        *(word for name, value in parameters.items() for word in ("-p", f"{name}={value}")),
    ]
    directory = post.rig.subdirectory("varnish")
    return serve(post.rig, post.rig.inside, words, directory, post.listen, post.core)


Records = dict[str, str | int]


def _trafficserver_tls(post: Post, identity: Identity, config: Path) -> Records:
    line = f"dest_ip=* ssl_cert_name={identity.chain} ssl_key_name={identity.key}\n"
    (config / "ssl_multicert.config").write_text(line)
    return {
        "http.server_ports": f"{post.listen[1]}:ip-in={post.listen[0]}:ssl",
        "ssl.server.cert.path": "/",
        "ssl.server.private_key.path": "/",
        "ssl.server.TLSv1_3.cipher_suites": "TLS_AES_128_GCM_SHA256",
        "ssl.server.groups_list": "X25519",
        # Fewer and larger writes, as each costs a record and a system call.
        "http.default_buffer_size": 10,
        "http.default_buffer_water_mark": 256 << 10,
        "http2.default_buffer_water_mark": 256 << 10,
        "net.sock_send_buffer_size_in": 2 << 20,
    }


def _trafficserver_log(log: Path, config: Path) -> Records:
    fields = '%<chi> [%<cqtn>] "%<cqhm> %<cquup>" %<pssc> %<pscl> %<crc>'
    logging = {
        "formats": [{"name": "common", "format": fields}],
        "logs": [{"filename": log.name, "format": "common", "mode": "ascii"}],
    }
    (config / "logging.yaml").write_text(json.dumps({"logging": logging}))
    return {
        "log.logfile_dir": str(log.parent),
        "log.logging_enabled": 3,
        "log.max_secs_per_buffer": 1,
        "log.periodic_tasks_interval": 1,
    }


def trafficserver_cache(post: Post, program: Sequence[Word] = ("traffic_server",)) -> Daemon:
    directory, store = post.rig.subdirectory("trafficserver"), post.store()
    config = shutil.copytree("/etc/trafficserver", directory / "etc")
    records: Records = {
        "admin.user_id": "#-1",
        "http.server_ports": f"{post.listen[1]}:ip-in={post.listen[0]}",
        "local_state_dir": str(directory),
        "log.logfile_dir": str(directory),
        "log.logging_enabled": 0,
        "crash_log_helper": "NULL",
        "dns.resolv_conf": "NULL",
        "dns.nameservers": "127.0.0.1",
        "exec_thread.autoconfig": 0,
        "exec_thread.limit": 1,
        "exec_thread.affinity": 0,
        "accept_threads": 0,
        "net.listen_backlog": 4096,
        "net.connections_throttle": OPEN_FILES_MAX // 2,
        "http.wait_for_cache": 1,
        "cache.min_average_object_size": 1024,
        "cache.agg_write_backlog": 256 << 20,  # or it stores only some of a burst of large misses
        "cache.threads_per_disk": 2 if post.disk else 8,
        "cache.ram_cache.size": post.megabytes << 20,
        "cache.ram_cache.use_seen_filter": int(post.disk is not None),
    }
    if post.identity:
        records |= _trafficserver_tls(post, post.identity, config)
    if post.log:
        records |= _trafficserver_log(post.log, config)
    (config / "records.config").write_text(
        "".join(
            f"CONFIG proxy.config.{name} {'INT' if isinstance(value, int) else 'STRING'} {value}\n"
            for name, value in records.items()
        )
    )
    (config / "storage.config").write_text(f"{store.directory} {store.megabytes}M\n")
    origin = "http://%s:%d" % post.origin
    remap = f"map / {origin}/\n"
    if post.ranged:
        remap = f"map {post.ranged} {origin}{post.ranged} @plugin=cache_range_requests.so\n{remap}"
    (config / "remap.config").write_text(remap)
    words: list[Word] = ["env", f"PROXY_CONFIG_CONFIG_DIR={config}", *program]
    daemon = serve(post.rig, post.rig.inside, words, directory, post.listen, post.core)
    # Its event thread binds itself to every core, whatever it was started on.
    for thread in Path(f"/proc/{daemon.process.pid}/task").iterdir():
        os.sched_setaffinity(int(thread.name), {post.core})
    return daemon


def squid_cache(post: Post, icp_port: int = 0) -> Daemon:
    directory = post.rig.subdirectory("squid")
    (directory / "squid.conf").write_text(
        f"""
        http_port {post.listen[0]}:{post.listen[1]} accel
        cache_peer {post.origin[0]} parent {post.origin[1]} 0 originserver no-query no-digest \\
            no-netdb-exchange
        http_access allow all
        icp_port {icp_port}
        icp_access allow all
        log_icp_queries off
        cache_mem {4 * post.megabytes} MB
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
    return serve(post.rig, post.rig.inside, words, directory, post.listen, post.core)
