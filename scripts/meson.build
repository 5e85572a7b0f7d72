executable('ceiling', 'benchmarks/ceiling.c', hugepages_source, dependencies: [port, control])
executable('crowd', 'benchmarks/crowd.c', dependencies: [stack, control])
executable('md5', 'benchmarks/md5.c', dependencies: [cache, dependency('libcrypto')])
executable('lookup', 'benchmarks/lookup.c', dependencies: [control, dependency('threads')])
executable('lone_control', 'benchmarks/lone_control.c', dependencies: control)
executable('bloom', 'benchmarks/bloom.c', dependencies: cache)
foreach name : ['ask_icp', 'ask_mirror']
  sources = files('benchmarks' / name + '.c', 'benchmarks/asker.c')
  executable(name, sources, hugepages_source, dependencies: [port, control])
endforeach
