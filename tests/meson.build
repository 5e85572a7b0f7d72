support = declare_dependency(
  link_with: static_library(
    'support',
    'support/check.c',
    'support/fixtures.c',
    'sim/peer.c',
    'sim/probe.c',
    'sim/script.c',
    'sim/sim.c',
    'sim/wire.c',
    dependencies: [stack, control],
  ),
  dependencies: [stack, control, dependency('cmocka'), dependency('libcrypto')],
)

foreach suite, names : {
  'unit': ['chain', 'config', 'http', 'keys', 'loop', 'rules', 'store'],
  'sim': ['caching', 'fills', 'proxy', 'seeds', 'tcp'],
}
  foreach name : names
    program = executable('test_' + name, suite / 'test_' + name + '.c', dependencies: support)
    test(name, program, suite: suite, timeout: 600)
  endforeach
endforeach
