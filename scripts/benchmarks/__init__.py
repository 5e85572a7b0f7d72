"""The benchmarks. Each has SUMMARY, add_arguments() and measure(), and may have CHART: a title, and
how the names of the figures to draw end."""
