"""The benchmarks still run, at their smallest. No speed is judged."""

import pytest

from benchmarks import isolation, mix
from helpers import bench

BRIEFLY = ["--rounds", 1, "--seconds", 1]


def test_the_ceiling_sends_as_much_as_umbel():
    figures = bench("small-hits", *BRIEFLY, "--peers")
    assert abs(figures["umbel_response_bytes"] - figures["ceiling_response_bytes"]) < 3


@pytest.mark.parametrize(
    "name, words, figure",
    [
        ("md5", [], "scalar_ns"),
        ("lookup", [], "two_vs_one"),
        ("icp", BRIEFLY, "vs_squid"),
        ("mirror", [*BRIEFLY, "--rounds", 2, "--objects", 1000, "--simulated"], "vs_scalar"),
    ],
)
def test_a_benchmark_gives_its_figure_and_chart(tmp_path, name, words, figure):
    assert bench(name, "--chart", tmp_path / "chart.svg", *words)[figure] > 0
    assert "<svg" in (tmp_path / "chart.svg").read_text()


def test_the_sites_benchmark_checks_its_reload_and_its_purge():
    figures = bench("sites", *BRIEFLY, "--sites", 50, "--objects", 5000)
    assert min(figures[name] for name in ("rate_kept", "reload_seconds", "purge_seconds")) > 0


def test_the_tls_benchmark_gives_its_figures():
    parts = ["--parts", "same-link", "memory", "--connections", 1000]
    figures = bench("tls", *BRIEFLY, *parts, "--peers", "nginx")
    names = ("same_link_vs_best", "handshakes_vs_nginx", "bytes_per_connection")
    assert min(figures[name] for name in names) > 0


def test_the_h2_benchmark_gives_its_figure():
    assert bench("h2", *BRIEFLY, "--parts", "h2load", "--peers", "nginx")["h2load_vs_best"] > 0


def test_the_paths_benchmark_gives_its_figure():
    assert bench("paths", *BRIEFLY, "--parts", "logged")["worst_of_plain"] > 0


def test_the_same_link_benchmark_gives_its_figure():
    assert bench("same-link", *BRIEFLY, "--parts", "small", "--peers")["small_umbel_rps"] > 0


def test_the_pool_benchmark_gives_its_figures():
    figures = bench("pool", "--requests", 600)
    assert figures["failed_requests"] == 0 < figures["of_one_big_cache"]
    assert figures["origin_copies"] >= 1


def test_a_mix_that_is_off_fails():
    figures = {"umbel_disk_share": 0.33, "h2o_missed_share": 0.1, "h2o_device_share": 0}
    assert not mix.faults(figures)
    assert len(mix.faults(figures | {"umbel_disk_share": 0.2, "h2o_missed_share": 0.13})) == 2


def test_the_isolation_benchmark_gives_its_figures():
    figures = bench("isolation", "--rounds", 1, "--parts", "idle")
    assert all(figures[name] == figures[f"idle_{name}"] for name in isolation.WORST)


@pytest.mark.parametrize(
    "pressed, peak, turned_away, fails",
    [(300, 1, 0, True), (0, 0, 300, True), (300, isolation.BUFFERS, 0, False), (300, 1, 99, False)],
)
def test_a_neighbour_that_does_not_press_fails_isolation(pressed, peak, turned_away, fails):
    figures = {"pressed": pressed, "peak_buffer_bytes": peak, "turned_away": turned_away}
    assert bool(isolation.faults({f"stalled_{name}": figures[name] for name in figures})) == fails
