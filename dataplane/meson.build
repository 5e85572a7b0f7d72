# The stack knows nothing of DPDK, and is built without its headers to keep it so.
stack_sources = files(
  'core/chain.c',
  'core/loop.c',
  'http/body.c',
  'http/head.c',
  'http/transfer.c',
  'net/arp.c',
  'net/capture.c',
  'net/discovery.c',
  'net/dissect.c',
  'net/frame.c',
  'net/icmp.c',
  'net/neighbour.c',
  'net/net.c',
  'net/route.c',
  'net/rss.c',
  'net/send.c',
  'net/steer.c',
  'proxy/answer.c',
  'proxy/burst.c',
  'proxy/client.c',
  'proxy/decide.c',
  'proxy/deliver.c',
  'proxy/dial.c',
  'proxy/filler.c',
  'proxy/forward.c',
  'proxy/intake.c',
  'proxy/logging.c',
  'proxy/lookup.c',
  'proxy/origins.c',
  'proxy/parts.c',
  'proxy/proxy.c',
  'proxy/purge.c',
  'proxy/request.c',
  'proxy/resolver.c',
  'proxy/response.c',
  'proxy/slicer.c',
  'proxy/slices.c',
  'proxy/stale.c',
  'proxy/storing.c',
  'proxy/tunnel.c',
  'stack.c',
  'tcp/acknowledge.c',
  'tcp/cubic.c',
  'tcp/handshake.c',
  'tcp/input.c',
  'tcp/listing.c',
  'tcp/output.c',
  'tcp/path.c',
  'tcp/pressure.c',
  'tcp/receive.c',
  'tcp/scoreboard.c',
  'tcp/secrets.c',
  'tcp/segment.c',
  'tcp/stream.c',
  'tcp/table.c',
  'tcp/time_wait.c',
  'tcp/timers.c',
  'tcp/transmit.c',
  'tls/hello.c',
  'worker.c',
)
stack_kernels = []
foreach isa : ['avx2', 'avx512']
  stack_kernels += static_library(
    'skim_' + isa,
    'http/skim_lanes.c',
    c_args: isa_flags[isa] + ['-DISA=' + isa, '-fno-lto'],
    include_directories: root,
  )
endforeach

stack_needs = [cache, sodium, dependency('libpcap'), meson.get_compiler('c').find_library('m')]
stack = declare_dependency(
  link_with: static_library('stack', stack_sources, link_whole: stack_kernels, dependencies: stack_needs),
  dependencies: stack_needs,
)

port_sources = files(
  'port/dataplane.c',
  'port/device.c',
  'port/eal.c',
  'port/grace.c',
  'port/kernel_link.c',
  'port/offload.c',
  'port/port.c',
  'port/port_set.c',
  'port/receiver.c',
  'port/sender.c',
)
port_needs = [
  stack,
  dependency('libdpdk', include_type: 'system'),
  meson.get_compiler('c').find_library('rte_net_bond'),
  dependency('libbpf'),
  dependency('libxdp'),
]
port = declare_dependency(
  link_with: static_library(
    'port',
    port_sources,
    c_args: '-DALLOW_EXPERIMENTAL_API', # for rte_dev_dma_map()
    dependencies: port_needs,
  ),
  dependencies: port_needs,
)
