"""Other caches to compare with: each a reverse proxy on one core, in memory, with logs off."""

import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Sequence

from .certificates import Identity
from .network import Rig
from .process import Daemon, Word
from .servers import OPEN_FILES_MAX, Endpoint, nginx, serve


@dataclass
class Post:
    """Where a cache is to work."""

    rig: Rig
    listen: Endpoint
    origin: Endpoint
    core: int
    megabytes: int = 256
    identity: Identity | None = None  # for HTTPS, which only nginx and H2O are set up for


def nginx_cache(post: Post, program: Sequence[Word] = ("nginx",)) -> Daemon:
    store = post.rig.memory_directory()
    http = f"""
        access_log off; open_file_cache max={OPEN_FILES_MAX * 3 // 4} inactive=1h;
        open_file_cache_valid 1h;
        proxy_cache_path {store} keys_zone=objects:64m levels=2 use_temp_path=off inactive=1d
            max_size={post.megabytes}m manager_files=10000 manager_sleep=10ms;
        upstream origin {{
            server {post.origin[0]}:{post.origin[1]};
            keepalive 1024; keepalive_requests 1000000000;
        }}"""
    server = """location / {
        proxy_pass http://origin; proxy_cache objects; proxy_buffers 8 64k;
        proxy_http_version 1.1; proxy_set_header Connection "";
    }"""
    place = post.rig, post.rig.inside, post.rig.subdirectory("nginx"), post.listen
    return nginx(*place, http, server, post.core, post.identity, program)


def h2o_files(post: Post, root: Path) -> Daemon:
    """H2O has no cache, so it serves the files under `root`, which is less work."""
    directory = post.rig.subdirectory("h2o")
    listen: dict[str, object] = {"host": post.listen[0], "port": post.listen[1]}
    if post.identity:
        files = {"certificate-file": post.identity.chain, "key-file": post.identity.key}
        listen["ssl"] = {**files, "ocsp-update-interval": 0, "neverbleed": "OFF"}
    config = {
        "user": "root",
        "num-threads": 1,
        "max-connections": 8192,
        "listen": listen,
        "hosts": {"default": {"paths": {"/": {"file.dir": root}}}},
    }
    (directory / "h2o.conf").write_text(json.dumps(config, default=str))
    words: list[Word] = ["h2o", "-c", directory / "h2o.conf"]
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


def trafficserver_cache(post: Post) -> Daemon:
    directory, store = post.rig.subdirectory("trafficserver"), post.rig.memory_directory()
    config = shutil.copytree("/etc/trafficserver", directory / "etc")
    records = {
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
        "cache.ram_cache.size": post.megabytes << 20,
        "cache.ram_cache.use_seen_filter": 0,
    }
    (config / "records.config").write_text(
        "".join(
            f"CONFIG proxy.config.{name} {'INT' if isinstance(value, int) else 'STRING'} {value}\n"
            for name, value in records.items()
        )
    )
    (config / "storage.config").write_text(f"{store} {post.megabytes}M\n")
    (config / "remap.config").write_text("map / http://%s:%d/\n" % post.origin)
    words: list[Word] = ["env", f"PROXY_CONFIG_CONFIG_DIR={config}", "traffic_server"]
    return serve(post.rig, post.rig.inside, words, directory, post.listen, post.core)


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
