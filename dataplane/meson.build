# The stack knows nothing of DPDK, and is built without its headers to keep it so.
stack_sources = files(
  'core/chain.c',
  'core/loop.c',
  'http/body.c',
  'http/head.c',
  'net/arp.c',
  'net/frame.c',
  'net/icmp.c',
  'net/ipv4.c',
  'net/neighbour.c',
  'net/net.c',
  'net/route.c',
  'net/steer.c',
  'proxy/answer.c',
  'proxy/burst.c',
  'proxy/client.c',
  'proxy/deliver.c',
  'proxy/filler.c',
  'proxy/forward.c',
  'proxy/lookup.c',
  'proxy/origins.c',
  'proxy/proxy.c',
  'proxy/request.c',
  'proxy/resolver.c',
  'proxy/response.c',
  'proxy/transfer.c',
  'tcp/acknowledge.c',
  'tcp/cubic.c',
  'tcp/handshake.c',
  'tcp/input.c',
  'tcp/output.c',
  'tcp/receive.c',
  'tcp/scoreboard.c',
  'tcp/segment.c',
  'tcp/stream.c',
  'tcp/table.c',
  'tcp/timers.c',
  'worker.c',
)
stack_needs = [cache, sodium, meson.get_compiler('c').find_library('m')]
stack = declare_dependency(
  link_with: static_library('stack', stack_sources, dependencies: stack_needs),
  dependencies: stack_needs,
)

port_sources = files(
  'port/dataplane.c',
  'port/device.c',
  'port/eal.c',
  'port/port.c',
  'port/receiver.c',
  'port/sender.c',
)
port_needs = [
  stack,
  dependency('libdpdk', include_type: 'system'),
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
