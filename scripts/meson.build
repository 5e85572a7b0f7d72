executable('ceiling', 'benchmarks/programs/ceiling.c', dependencies: [port, control])
executable('crowd', 'benchmarks/programs/crowd.c', dependencies: [stack, control])
executable('md5', 'benchmarks/programs/md5.c', dependencies: [cache, dependency('libcrypto')])
executable('lookup', 'benchmarks/programs/lookup.c', dependencies: [control, dependency('threads')])
executable('lone_control', 'benchmarks/programs/lone_control.c', dependencies: control)
executable('bloom', 'benchmarks/programs/bloom.c', dependencies: cache)
foreach name : ['ask_icp', 'ask_mirror']
  sources = files('benchmarks/programs' / name + '.c', 'benchmarks/programs/asker.c')
  executable(name, sources, dependencies: [port, control])
endforeach
