"""Rules, `umbelctl explain`, and purging by prefix."""

from rig.process import ROOT


def test_explain_says_why(site):
    rules = [{"path": "/live/*", "action": "bypass"}, {"path": "*.deb", "drop_query": True}]
    umbel = site.start(rules=rules)
    site.offer("/a.deb?x", 10)
    site.offer("/mine", 10, "Cache-Control: private")
    for target in ("/a.deb?x", "/mine"):
        site.fetch(target, 10)

    def explain(target):
        return umbel.ctl("explain", site.origin.url(target))

    stored = explain("/a.deb?y")
    assert (stored["url"], stored["rule"]["index"]) == (site.origin.url("/a.deb"), 1)
    assert stored["why"] == "it is stored and fresh"
    assert explain("/mine")["why"].endswith("it said private") and explain("/mine")["rule"] is None
    assert "bypass" in explain("/live/1")["why"] and "not been asked" in explain("/new")["why"]


def test_purge_takes_a_prefix_or_a_host(site):
    umbel = site.start()
    for target in ("/d/1", "/d/2", "/e"):
        site.offer(target, 10)
        site.fetch(target, 10)
    assert umbel.ctl("purge", "http://other.test/*")["purged"] == 0
    assert umbel.ctl("purge", site.origin.url("/d/*"))["purged"] == 2
    assert site.fetch("/e", 10) == "hit"
    assert umbel.ctl("purge", site.origin.url("/*"))["purged"] == 1


def test_the_example_rules_do_what_they_say(site):
    with site.umbel.config_path.open("a") as config:
        config.write((ROOT / "docs" / "examples" / "rules.conf").read_text())
    umbel = site.umbel.start()
    for host, path, group in [
        ("ftp.de.debian.org", "/debian/pool/main/g/g%2b%2b.deb", "debian"),
        ("deb.debian.org", "/debian/dists/stable/InRelease", None),
        ("de.archive.ubuntu.com", "/ubuntu/pool/main/a.deb", "ubuntu"),
        ("cache4-fra1.steamcontent.com", "/depot/7/chunk/ab?token=1", "steam"),
        ("cache4-fra1.steamcontent.com", "/server-status", None),
        ("2.tlu.dl.delivery.mp.microsoft.com", "/filestreamingservice/files/ab?P1=1", "windows"),
        ("ctldl.windowsupdate.com", "/msdownload/update/v3/authrootstl.cab?1", None),
    ]:
        url = f"http://{host}{path}"
        stored = f"http://@{group}{path.partition('?')[0]}" if group else url
        assert umbel.ctl("explain", url)["url"] == stored
