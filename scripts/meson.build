executable('ceiling', 'benchmarks/ceiling.c', hugepages_source, dependencies: [port, control])
