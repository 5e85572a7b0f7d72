"""One minute of scripts/bench soak."""

import json

from rig.process import ROOT, run


def test_a_minute_of_everything_gives_no_wrong_byte_and_leaks_nothing():
    report = run(ROOT / "scripts/bench", "soak", "--minutes", 1, "--json", timeout=600)
    figures = json.loads(report)["figures"]
    assert figures["requests"] > 1000 and figures["upsets"] >= 4 and figures["failed_share"] < 0.5
    assert figures["wrong_bodies"] == figures["leaked_buffers"] == figures["crashes"] == 0
