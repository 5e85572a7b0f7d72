"""The benchmarks, one to a module. Each has SUMMARY, add_arguments() and measure(). It may have
CHART, a title and how the names of the figures to draw end, or else a chart() of its own. It may
have faults(), which says what in its figures makes the run fail.

What they share is in harness/, and the C programs that they run are in programs/."""
