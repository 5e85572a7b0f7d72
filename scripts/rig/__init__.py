"""Test networks and the servers in them, for the demo, the benchmarks and the end-to-end tests."""
