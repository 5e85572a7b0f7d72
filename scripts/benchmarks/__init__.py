"""The benchmarks. Each module has SUMMARY, add_arguments() and measure()."""
