executable('ceiling', 'benchmarks/ceiling.c', hugepages_source, dependencies: [port, control])
executable('crowd', 'benchmarks/crowd.c', dependencies: [stack, control])
