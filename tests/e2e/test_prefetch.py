import json
import subprocess

import pytest

from helpers import MIB
from rig.process import wait_until
from rig.servers import NginxOrigin
from rig.umbel import UMBELCTL


def prefetch(site, text, *words, encoding="utf-8"):
    path = site.umbel.directory / "urls"
    path.write_bytes(text.encode(encoding))
    return site.umbelctl("prefetch", path, *words)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_it_stores_what_it_can_and_says_why_not_the_rest(site, encoding):
    site.start(rules=[{"path": "/denied", "action": "deny"}])
    urls = [site.offer(f"/{number}", 50_000) for number in range(30)]
    urls += [site.offer("/chunked", 3 * MIB, chunked=True), site.origin.url("/denied")]
    urls += [site.offer("/private", 10, "Cache-Control: private"), "http://10.0.0.1/"]
    site.origin.handlers["/gone"] = lambda exchange: exchange.respond(b"", status="404 No")
    text = "# A list\r\n\r\n" + " \r\n".join([*urls, site.origin.url("/gone")])
    site.fetch("/0", 50_000)
    done = prefetch(site, text, "--json", "--progress", encoding=encoding)
    report = json.loads(done.stdout)
    assert (done.returncode, report["fetched"], report["already_stored"]) == (1, 30, 1)
    assert report["bytes"] == 29 * 50_000 + 3 * MIB and "%" in done.stderr
    whys = " ".join(failure["why"] for failure in report["failures"])
    assert all(why in whys for why in ("a rule", "said private", "not public", "answered 404"))
    assert site.fetch("/29", 50_000) == site.fetch("/chunked", 3 * MIB) == "hit"


def test_a_bad_list_is_refused_before_anything_is_fetched(site):
    site.start()
    done = prefetch(site, f"{site.offer('/a', 10)}\nftp://example.com/\n")
    assert done.returncode == 1 and "urls:2: expected a URL" in done.stderr
    assert "it has no URL" in prefetch(site, "\n").stderr and not site.origin.seen


def test_it_takes_a_download_larger_than_memory_to_the_disk_for_a_reverse_listener(site):
    origin = NginxOrigin(site.rig, (site.link.outside, 8000))
    (origin.root / "game").write_bytes(bytes(40 * MIB))
    umbel = site.start(
        cache={"memory": "16M", "disk_admission": "reused"},
        listen=[{"port": 3128, "mode": "reverse", "origin": origin.authority}],
        disk=[{"path": str(site.umbel.directory / "disk"), "size": "64M"}],
    )
    assert "Fetched 1 of 1" in prefetch(site, "http://cdn.test/game", "--rate", "40M").stdout
    assert "1 were stored already" in prefetch(site, "http://cdn.test/game").stdout
    assert umbel.ctl("lookup", "http://cdn.test/game")["objects"][0]["complete"]


def test_the_rate_holds_it_back_and_its_death_ends_the_fetch(site):
    umbel = site.start(cache={"read_ahead": "1M"})
    words = [UMBELCTL, "-s", umbel.socket, "prefetch", "--rate", "10K", "-"]
    with subprocess.Popen(words, stdin=subprocess.PIPE, text=True) as process:
        process.stdin.writelines(site.offer(f"/{each}", 30 * MIB) + "\n" for each in range(8))
        process.stdin.close()
        wait_until(lambda: umbel.stats()["origin_bytes"] >= 2 * MIB, "it had read ahead")
        process.kill()
    wait_until(lambda: umbel.stats()["fill_abandoned"] == 1, "it had been given up")
    assert umbel.stats()["origin_bytes"] < 4 * MIB and len(site.origin.seen) == 1
