executable('ceiling', 'benchmarks/programs/ceiling.c', dependencies: [port, control])
lone_worker = files('benchmarks/programs/lone_worker.c')
executable('crowd', 'benchmarks/programs/crowd.c', lone_worker, dependencies: [stack, control])
executable(
  'modelled',
  'benchmarks/programs/modelled.c',
  'benchmarks/programs/model_port.c',
  'benchmarks/programs/subscribers.c',
  lone_worker,
  dependencies: [port, control, meson.get_compiler('c').find_library('rte_net_ring')],
)
executable('md5', 'benchmarks/programs/md5.c', dependencies: [cache, dependency('libcrypto')])
executable('lookup', 'benchmarks/programs/lookup.c', dependencies: [control, dependency('threads')])
executable('lone_control', 'benchmarks/programs/lone_control.c', dependencies: control)
executable('bloom', 'benchmarks/programs/bloom.c', dependencies: cache)
foreach name : ['ask_icp', 'ask_mirror']
  sources = files('benchmarks/programs' / name + '.c', 'benchmarks/programs/asker.c')
  executable(name, sources, dependencies: [port, control])
endforeach
