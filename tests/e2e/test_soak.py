"""One minute of scripts/bench soak."""

from helpers import bench


def test_a_minute_of_everything_gives_no_wrong_byte_and_leaks_nothing():
    figures = bench("soak", "--minutes", 1)
    assert figures["requests"] > 1000 and figures["upsets"] >= 4 and figures["failed_share"] < 0.5
    assert figures["wrong_bodies"] == figures["leaked_buffers"] == figures["crashes"] == 0
