"""The public suite of HTTP caching tests."""

import fnmatch
import re

from benchmarks.conformance import KINDS, judge
from rig.process import ROOT


def test_just_the_tests_that_the_manual_lists_are_not_passed(rig):
    verdicts = {name: each for name, each in judge(rig).items() if each.kind in KINDS}
    rows = re.findall(
        r"^\| (`.*?) \|", (ROOT / "docs" / "conformance.md").read_text(), re.MULTILINE
    )
    patterns = re.findall(r"`(.*?)`", " ".join(rows))
    listed = {name for pattern in patterns for name in fnmatch.filter(verdicts, pattern)}
    faults = {name: each.fault for name, each in verdicts.items() if each.fault}
    assert {name: fault for name, fault in faults.items() if name not in listed} == {}
    assert set(faults) == listed
    passed = [each.kind for each in verdicts.values() if not each.fault]
    assert passed.count("required") >= 144 and passed.count("optimal") >= 76
