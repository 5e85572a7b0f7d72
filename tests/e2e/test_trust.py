"""umbelctl trust, and the files that it makes."""

import json

import pytest

from helpers import attempt
from rig.process import ROOT
from rig.trust import Operator
from rig.umbel import UMBELCTL, UMBELD


def trust(*words):
    return attempt(UMBELCTL, "trust", *words)


def test_identities_are_issued_and_revoked_and_no_key_is_overwritten(tmp_path):
    office = tmp_path / "office"
    assert "No such file" in trust("issue", office, "a").stderr
    assert trust("init", office).returncode == trust("issue", office, "a").returncode == 0
    secrets = {path: path.read_bytes() for path in (office / "operator.key", office / "a.identity")}
    assert "exists already" in trust("init", office).stderr
    assert "revoke that first" in trust("issue", office, "a").stderr
    assert all(p.read_bytes() == was and p.stat().st_mode & 0o77 == 0 for p, was in secrets.items())
    assert trust("issue", office, "../b").returncode == trust("issue", office).returncode == 2
    assert "no identity in force" in trust("revoke", office, "b").stderr
    assert trust("revoke", office, "a").returncode == trust("issue", office, "a").returncode == 0
    listed = json.loads(trust("list", office, "--json").stdout)["identities"]
    assert [(each["name"], each["revoked"]) for each in listed] == [("a", True), ("a", False)]


def check(site, **trust):
    site.umbel.configure(trust={key: str(path) for key, path in trust.items()})
    return attempt(UMBELD, "-t", "-c", site.umbel.config_path).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_of_version_1_open_however_they_were_saved(site, tmp_path, encoding):
    for path in (ROOT / "tests/data/trust-1").iterdir():
        text = "\r\n" + path.read_text().replace("\n", " \r\n\r\n")
        (tmp_path / path.name).write_bytes(text.encode(encoding))
    assert "is valid" in check(site, identity=tmp_path / "a.identity", revoked=tmp_path / "revoked")
    assert trust("revoke", tmp_path, "a").returncode == 0
    assert trust("list", tmp_path).stdout.count("revoked") == 2


def test_faults_in_the_files_are_named(site, tmp_path):
    ours, theirs = Operator(site.rig), Operator(site.rig)
    ours.issue("a")
    theirs.issue("b")
    theirs.revoke("b")
    good = ours.directory / "a.identity"
    text, bad = good.read_text(), tmp_path / "bad"
    for contents, cause in {
        "": "it has no umbel-identity",
        text[:-9]: "cut short",
        text[:40] + ("A" if text[40] != "A" else "B") + text[41:]: "damaged",
        text.replace(" 1 ", " 2 "): "only version 1",
        ours.key.read_text(): "but found umbel-operator-key",
    }.items():
        bad.write_text(contents)
        assert cause in check(site, identity=bad)
    assert "another operator" in check(site, identity=good, revoked=theirs.directory / "revoked")
    site.umbel.configure(community={"role": "child"})
    assert "needs trust.identity" in check(site, identity="", revoked="")
