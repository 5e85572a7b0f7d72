"""What the benchmarks share: their workloads, contenders, turns and charts."""
