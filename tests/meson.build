support = declare_dependency(
  link_with: static_library(
    'support',
    'support/check.c',
    'support/fixtures.c',
    'support/main.c',
    'sim/harness/multicast_sim.c',
    'sim/harness/drives.c',
    'sim/harness/h2.c',
    'sim/harness/line.c',
    'sim/harness/mesh.c',
    'sim/harness/peer.c',
    'sim/harness/probe.c',
    'sim/harness/script.c',
    'sim/harness/sim.c',
    'sim/harness/swarm.c',
    'sim/harness/tls.c',
    'sim/harness/cluster.c',
    'sim/harness/wire.c',
    dependencies: [stack, control],
  ),
  dependencies: [stack, control, load, sim, dependency('cmocka'), dependency('openssl')],
)

foreach suite, names : {
  'unit': [
    'affinity', 'base', 'bloom', 'chain', 'config', 'directory', 'hello', 'host', 'http', 'jobs', 'keys', 'ledger',
    'load', 'log_lines', 'logs', 'loop', 'mirrors', 'output', 'placement', 'policies', 'purge_feed', 'rules', 'seal', 'site_config', 'store', 'tombstones', 'uring',
  ],
  'sim': [
    'bbr', 'caching', 'collapsing', 'community', 'congestion', 'cut_through', 'digest', 'disk', 'disk_faults', 'failover', 'fills', 'generator',
    'h2', 'h2_limits', 'h2_protocol', 'hints', 'host_rules', 'icp', 'isolation', 'limits', 'membership', 'multicast', 'network', 'overlay', 'overlay_trust', 'peers',
    'pool', 'power_cuts', 'pressure', 'proxy', 'ranges', 'recovery',
    'replacement', 'seeds', 'sharing_a_link', 'site_purges', 'sites', 'stale', 'streams', 'tcp', 'tls',
    'tls_origins', 'tunnels',
  ],
}
  foreach name : names
    program = executable('test_' + name, suite / 'test_' + name + '.c', dependencies: support)
    test(name, program, suite: suite, timeout: 600)
  endforeach
endforeach

ring_driver = meson.get_compiler('c').find_library('rte_net_ring')
test('port', executable('test_port', 'unit/test_port.c', dependencies: [support, port, ring_driver]), suite: 'unit')

if opendht.found()
  test('dht', executable('test_dht', 'unit/test_dht.c', dependencies: support), suite: 'unit', depends: umbel_dht, timeout: 600)
endif

images = []
foreach name, image : firmware_images
  images += '-D@0@_IMAGE="@1@"'.format(name.to_upper(), image.full_path())
endforeach
test(
  'firmware',
  executable('test_firmware', 'unit/test_firmware.c', c_args: images, dependencies: [support, dependency('libbpf')]),
  depends: [firmware_images['nic'], firmware_images['af_xdp']],
  suite: 'unit',
  timeout: 600,
)

# Any compiler checks them, and one that has libFuzzer links them.
foreach name : ['community', 'digest', 'frames', 'h2', 'http', 'icp', 'multicast', 'overlay', 'purges', 'tcp', 'tls']
  sources = files('fuzz' / 'fuzz_' + name + '.c', 'fuzz/harness.c')
  if meson.get_compiler('c').get_id() == 'clang'
    executable('fuzz_' + name, sources, dependencies: support, link_args: '-fsanitize=fuzzer')
  else
    static_library('fuzz_' + name, sources, dependencies: support, build_by_default: false)
  endif
endforeach
