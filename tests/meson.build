support = declare_dependency(
  link_with: static_library(
    'support',
    'support/check.c',
    'support/fixtures.c',
    'support/main.c',
    'sim/mesh.c',
    'sim/peer.c',
    'sim/probe.c',
    'sim/script.c',
    'sim/sim.c',
    'sim/village.c',
    'sim/wire.c',
    dependencies: [stack, control],
  ),
  dependencies: [stack, control, load, sim, dependency('cmocka'), dependency('openssl')],
)

foreach suite, names : {
  'unit': [
    'base', 'bloom', 'chain', 'config', 'hello', 'http', 'keys', 'load', 'logs', 'loop', 'mirrors',
    'policies', 'rules', 'store',
  ],
  'sim': [
    'caching', 'collapsing', 'community', 'digest', 'fills', 'generator', 'icp', 'membership',
    'network', 'peers', 'pressure', 'proxy', 'ranges', 'replacement', 'seeds', 'sites', 'stale',
    'tcp', 'tunnels',
  ],
}
  foreach name : names
    program = executable('test_' + name, suite / 'test_' + name + '.c', dependencies: support)
    test(name, program, suite: suite, timeout: 600)
  endforeach
endforeach

# Any compiler checks them, and one that has libFuzzer links them.
foreach name : ['community', 'digest', 'frames', 'http', 'icp', 'tcp']
  sources = files('fuzz' / 'fuzz_' + name + '.c', 'fuzz/harness.c')
  if meson.get_compiler('c').get_id() == 'clang'
    executable('fuzz_' + name, sources, dependencies: support, link_args: '-fsanitize=fuzzer')
  else
    static_library('fuzz_' + name, sources, dependencies: support, build_by_default: false)
  endif
endforeach
