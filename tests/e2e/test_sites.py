"""Three sites on port 80, each with two nginx origins."""

import http.client
import itertools
import json
import os
import re
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from helpers import MIB, NEEDS_DHT, attempt
from rig.history import RELEASED, umbeld_of
from rig.origin import body_of
from rig.process import ROOT, wait_until
from rig.servers import NginxOrigin
from rig.umbel import UMBELD, render_config

NAMES = ["films", "news", "games"]
FILES = {"small": 2000, "medium": 300_000, "large": 3 * MIB, "stream.live": 200_000}
SERVER = """
    if (-f $document_root/../sick-$server_port) { return 503; }
    add_header Surrogate-Key $arg_tag;"""


class Partners:
    def __init__(self, site):
        self.site, self.umbel, self.origins = site, site.umbel, {}
        self.directory = site.rig.subdirectory("sites")
        for number, name in enumerate(NAMES):
            ports = [8000 + 2 * number, 8001 + 2 * number]
            first = NginxOrigin(site.rig, (site.link.outside, ports[0]), more=SERVER)
            second = NginxOrigin(site.rig, (site.link.outside, ports[1]), None, first.root, SERVER)
            self.origins[name] = [first, second]
            for file, size in FILES.items():
                (first.root / file).write_bytes(body_of(name + file, size))
            self.write(name)
        self.bodies = {
            (name, file): body_of(name + file, FILES[file]) for name in NAMES for file in FILES
        }
        self.umbel.configure(
            listen=[{"port": 80, "mode": "sites"}],
            sites_dir=str(self.directory),
            cache={"memory": "256M"},
        )

    def write(self, name, **keys):
        origins = [each.url("") for each in self.origins[name]]
        site = {"hosts": [f"{name}.test"], "origins": origins, **keys}
        (self.directory / f"{name}.conf").write_text(render_config(site))

    def connect(self):
        return http.client.HTTPConnection(self.site.link.cache, 80, timeout=30)

    def is_hit(self, name, target, client=None):
        """Checks the whole body."""
        connection = client or self.connect()
        connection.request("GET", f"/{target}", headers={"Host": f"{name}.test"})
        response = connection.getresponse()
        assert (response.status, response.read()) == (200, self.bodies[name, target.split("?")[0]])
        return "; hit" in response.getheader("Cache-Status")

    def account(self, name):
        return self.umbel.ctl("sites", name)["sites"][0]

    def states(self, name):
        return [origin["state"] for origin in self.account(name)["origins"]]


@pytest.fixture
def partners(site):
    return Partners(site)


def cut_off(partners, origin):
    rules = f"""add table inet cut
        add chain inet cut input {{ type filter hook input priority 0; }}
        add chain inet cut output {{ type filter hook output priority 0; }}
        add rule inet cut input tcp dport {origin.listen[1]} drop
        add rule inet cut output tcp sport {origin.listen[1]} drop"""
    partners.site.rig.outside.run("nft", rules)


AILMENTS = {
    "killed": lambda partners, origin: origin.daemon.kill(),
    "frozen": lambda partners, origin: origin.daemon.freeze(True),
    "503": lambda partners, origin: (origin.root.parent / f"sick-{origin.listen[1]}").touch(),
    "cut off": cut_off,
}


@pytest.mark.parametrize("balance", ["least_load", "hash"])
@pytest.mark.parametrize("ailment", AILMENTS)
def test_no_client_notices_that_one_of_two_origins_has_failed(partners, ailment, balance):
    """That none waits is shown by there being no failover once the origin is out of use. The
    simulation in test_failover.c times it."""
    partners.write("films", balance=balance)
    partners.umbel.start()
    serials, stop, done = itertools.count(), threading.Event(), [0] * 8

    def keep_asking(number):
        client = partners.connect()
        for file in itertools.cycle(FILES):
            name = "films" if number < 6 else NAMES[number - 5]
            partners.is_hit(name, f"{file}?{next(serials)}", client)
            done[number] += 1
            if stop.is_set():
                return

    def await_more(count):
        wanted = [each + count for each in done]
        wait_until(
            lambda: any(each.done() for each in clients) or all(map(int.__ge__, done, wanted)),
            "every client had gone on",
        )

    with ThreadPoolExecutor(len(done)) as pool:
        clients = [pool.submit(keep_asking, number) for number in range(len(done))]
        try:
            await_more(8)
            assert all(origin.request_count() for origin in partners.origins["films"])
            AILMENTS[ailment](partners, partners.origins["films"][0])
            wait_until(lambda: partners.states("films")[0] == "down", "it was out of use")
            await_more(2)
            retries, trials = partners.account("films")["origin_retries"], partners.umbel.stats()
            wait_until(lambda: partners.umbel.stats_since(trials)["origin_checks"], "it was tried")
            await_more(12)
        finally:
            stop.set()
        for each in clients:
            each.result()
    films = partners.account("films")
    assert films["origin_retries"] == retries > 0 and films["statuses"]["5xx"] == 0
    assert partners.states("films") == ["down", "up"] and films["origins"][0]["why"]


def test_checks_take_an_origin_out_and_bring_it_back(partners):
    partners.write("news", health={"path": "/small", "every": "100ms"})
    partners.umbel.start()
    origin = partners.origins["news"][1]
    AILMENTS["503"](partners, origin)
    wait_until(lambda: partners.states("news") == ["up", "down"], "it was out of use")
    assert "down: it answered 503 when it was checked" in partners.site.umbelctl("sites").stdout
    (origin.root.parent / f"sick-{origin.listen[1]}").unlink()
    wait_until(lambda: partners.states("news") == ["up", "returning"], "it was back")


def test_an_origin_that_failed_its_checks_is_back_when_they_are_removed(partners):
    partners.write("news", health={"path": "/missing", "every": "100ms"})
    partners.umbel.start()
    wait_until(lambda: partners.states("news") == ["down", "down"], "they were out of use")
    partners.write("news")
    partners.umbel.ctl("reload")
    serials = itertools.count()
    wait_until(
        lambda: not partners.is_hit("news", f"small?{next(serials)}")
        and partners.states("news") == ["up", "up"],
        "they were back",
    )


def test_accounts_agree_with_clients_origins_metrics_page_and_log(partners):
    log = partners.site.rig.directory / "access.log"
    pattern = "$site $status $body_bytes ${url}!"
    logging = {"access": str(log), "pattern": pattern}
    partners.site.start(metrics={"listen": "127.0.0.1"}, log=logging)
    for rounds, name in enumerate(NAMES, 1):
        hits = sum(partners.is_hit(name, file) for file in [*FILES] * rounds)
        received, origins = rounds * sum(FILES.values()), partners.origins[name]
        wait_until(lambda: partners.account(name)["requests"] == rounds * len(FILES), "all ended")
        account = partners.account(name)
        count = account["origin_requests"]
        wait_until(lambda: sum(each.request_count() for each in origins) == count, "nginx logged")
        assert (account["bytes_sent"], account["hits"]) == (received, hits)
        assert account["origin_bytes"] == sum(each.body_bytes_sent() for each in origins)

        def logged():
            return re.findall(rf"^{name} 200 (\d+) http://{name}.test/\S+!$", log.read_text(), re.M)

        wait_until(lambda: sum(map(int, logged())) == received, "the log agreed")
    inside, pages = partners.site.rig.inside, "http://127.0.0.1:9464"
    metrics = inside.run("curl", "-sS", f"{pages}/metrics")
    assert attempt("promtool", "check", "metrics", input=metrics).returncode == 0
    assert f'umbel_site_bytes_sent_total{{site="games"}} {received}\n' in metrics
    assert 'umbel_site_responses_total{site="games",status="2xx"} 12\n' in metrics
    assert 'umbel_site_rtt_seconds_count{site="games"} 12\n' in metrics
    assert sum(each["count"] for each in account["rtt_us"]) == 12
    timed = sum(each["count"] for each in account["goodput"])
    assert timed and f'goodput_bytes_per_second_count{{site="games"}} {timed}\n' in metrics
    page = json.loads(inside.run("curl", "-sS", f"{pages}/status.json"))
    assert [each["name"] for each in page["sites"]] == NAMES[::-1]


def test_a_reload_keeps_objects_and_accounts_and_a_bad_file_changes_nothing(partners):
    partners.umbel.start()
    client = partners.connect()
    assert not partners.is_hit("films", "small", client)
    partners.write("films", origins=[partners.origins["news"][0].url("")])
    (partners.directory / "games.conf").write_text('hosts = [ "games.test" ];\norigin = "a";\n')
    refusal = partners.site.umbelctl("reload").stderr
    assert 'games.conf:2: origin: unknown key; did you mean "origins"?' in refusal
    assert len(partners.account("films")["origins"]) == 2 and not partners.is_hit("games", "small")
    (partners.directory / "games.conf").unlink()
    partners.umbel.ctl("reload")
    assert partners.is_hit("films", "small", client) and partners.account("films")["requests"] == 2
    client.request("GET", "/small", headers={"Host": "games.test"})
    assert client.getresponse().status == 421


TARGETS = [("films", "small?tag=a"), ("films", "large?tag=a"), ("films", "medium?tag=b")]
TARGETS += [("news", "small?tag=a")]


def hits(partners):
    return [int(partners.is_hit(*each)) for each in TARGETS]


def test_umbelctl_purges_by_url_path_prefix_tag_and_all_hard_and_soft(partners):
    partners.umbel.start()
    hits(partners)
    for words, left in [
        (["http://films.test/small?tag=a"], [0, 1, 1, 1]),
        (["/small?tag=a"], [0, 1, 1, 1]),
        (["http://films.test/m*"], [1, 1, 0, 1]),
        (["--tag", "a"], [0, 0, 1, 1]),
        (["--all"], [0, 0, 0, 1]),
    ]:
        for soft in [[], ["--soft"]]:
            before = partners.umbel.stats()
            assert partners.umbel.ctl("purge", "--site", "films", *words, *soft)["site"] == "films"
            assert (hits(partners), hits(partners)) == (left, [1] * 4)
            validated = partners.umbel.stats_since(before)["cache_revalidated"]
            assert validated == len(soft) * left.count(0)
    for words, message in [
        (["--site", "news", "http://films.test/*"], "films.test is not a host of"),
        (["--site", "flims", "--all"], 'did you mean "films"'),
        (["--site", "films", "/*/small*"], "may only come last"),
        (["--site", "films", "--tag", "season-*"], "one whole tag"),
        (["http://films.test/*.ts"], "may only come last"),
        (["--tag", "a"], "need --site"),
        (["--site", "films"], "purge takes"),
        (["--site", "films", "--all", "--tag", "a"], "purge takes"),
        (["--soft", "http://elsewhere.test/"], "no site has that host"),
    ]:
        refused = partners.site.umbelctl("purge", *words)
        assert refused.returncode != 0 and message in refused.stderr
    assert hits(partners) == [1] * 4


@pytest.mark.parametrize("kept", ["disk", "arena"])
def test_a_purge_outlasts_a_crash_straight_after_it(partners, kept):
    umbel, name = partners.umbel, f"sites-{os.getpid()}"
    if kept == "disk":
        umbel.configure(disk=[{"path": str(umbel.directory / "disk"), "size": "64M"}])
    else:
        umbel.configure(name=name, cache={"keep": True, "hugepages": "off"})
        partners.site.rig.callback(Path(f"/dev/shm/umbel-{name}.arena").unlink, missing_ok=True)
    umbel.start()
    hits(partners)
    umbel.daemon.stop()
    umbel.start()
    umbel.ctl("purge", "--site", "films", "--tag", "a")
    umbel.daemon.kill()
    umbel.start()
    assert hits(partners) == [0, 0, 1, 1]
    umbel.ctl("purge", "--site", "films", "--tag", "b", "--soft")
    os.kill(umbel.ctl("status")["control"]["pid"], signal.SIGKILL)
    assert hits(partners) == [1, 1, 0, 1]


@NEEDS_DHT  # as the release does not build without it
def test_what_a_reverse_listener_of_the_last_release_stored_is_its_sites(partners):
    umbel, origin = partners.umbel, partners.origins["films"][0].authority
    del umbel.config["sites_dir"]
    umbel.configure(
        listen=[{"port": 80, "mode": "reverse", "origin": origin}],
        disk=[{"path": str(umbel.directory / "disk"), "size": "64M"}],
    )
    umbel.program = umbeld_of(RELEASED)
    umbel.start()
    assert [partners.is_hit(*each) for each in TARGETS[:3]] == [False] * 3
    umbel.daemon.stop()
    umbel.program = UMBELD
    umbel.start()
    umbel.ctl("purge", "--site", f"reverse:{origin}", "--tag", "b")
    assert [partners.is_hit(*each) for each in TARGETS[:3]] == [True, True, False]


def test_prefetch_and_explain_find_the_site_by_its_host(partners, tmp_path):
    partners.write("films", rules=[{"path": "/small", "drop_query": True}])
    partners.umbel.start()
    (tmp_path / "urls").write_text("http://films.test/small?a\n")
    partners.umbel.ctl("prefetch", tmp_path / "urls")
    assert partners.is_hit("films", "small?b")
    told = partners.umbel.ctl("explain", "http://films.test/small?c")
    assert (told["site"], told["rule"]["index"], told["cached"]) == ("films", 0, True)
    assert partners.umbel.ctl("purge", "http://films.test/small?d")["purged"] == 1


def test_every_example_in_the_manual_is_a_valid_site(site):
    page = (ROOT / "docs/sites.md").read_text()
    directory = site.rig.subdirectory("sites")
    site.umbel.configure(
        listen=[{"port": 80, "mode": "sites"}],
        sites_dir=str(directory),
        partitions=[{"name": "films", "quota": "1M"}],
    )
    examples = re.findall(r"```\n# /etc/umbel/sites/films.conf.*?\n(.*?)```", page, re.S)
    assert len(examples) >= 3
    for example in examples:
        least = {"hosts": ["a.test"], "origins": ["b.test"]}
        missing = {key: value for key, value in least.items() if f"\n{key} " not in f"\n{example}"}
        (directory / "films.conf").write_text(example + render_config(missing))
        checked = attempt(UMBELD, "-t", "-c", site.umbel.config_path)
        assert checked.returncode == 0, checked.stderr
