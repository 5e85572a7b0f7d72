umbeld_sources = files(
  'daemon/backing.c',
  'daemon/log_relay.c',
  'daemon/notifier.c',
  'daemon/main.c',
  'daemon/nics.c',
  'daemon/placement.c',
  'daemon/probe.c',
  'daemon/process.c',
  'daemon/state_dir.c',
  'daemon/supervisor.c',
)
umbeld = executable(
  'umbeld',
  umbeld_sources,
  dependencies: [port, control, dependency('libsystemd')],
  install: true,
  install_dir: get_option('sbindir'),
)

umbelctl_sources = files(
  'ctl/ask.c',
  'ctl/command_line.c',
  'ctl/live/capture.c',
  'ctl/live/connections.c',
  'ctl/live/disk.c',
  'ctl/live/drain.c',
  'ctl/live/overlay.c',
  'ctl/live/prefetch.c',
  'ctl/live/purge.c',
  'ctl/live/top.c',
  'ctl/main.c',
  'ctl/offline/digest.c',
  'ctl/offline/keys.c',
  'ctl/offline/trust.c',
  'ctl/print/community.c',
  'ctl/print/disks.c',
  'ctl/print/multicast.c',
  'ctl/print/overlay.c',
  'ctl/print/peers.c',
  'ctl/print/policy.c',
  'ctl/print/pool.c',
  'ctl/print/resources.c',
  'ctl/print/result.c',
  'ctl/print/sites.c',
  'ctl/setup/doctor.c',
  'ctl/setup/examine_memory.c',
  'ctl/setup/examine_ports.c',
  'ctl/setup/examine_service.c',
  'ctl/setup/init.c',
  'ctl/setup/probe.c',
  'ctl/setup/routes.c',
  'ctl/shell.c',
  'ctl/squid/access.c',
  'ctl/squid/directives.c',
  'ctl/squid/draft.c',
  'ctl/squid/import.c',
)
umbelctl = executable(
  'umbelctl',
  umbelctl_sources,
  dependencies: [control, dependency('libedit'), dependency('libmnl')],
  install: true,
)

umbel_load_sources = files(
  'load/main.c',
  'load/options.c',
  'load/prepare.c',
  'load/report.c',
  'load/run.c',
)
umbel_load = executable('umbel-load', umbel_load_sources, dependencies: [load, port, control], install: true)

umbel_sim_sources = files(
  'sim/chart.c',
  'sim/curves.c',
  'sim/labels.c',
  'sim/main.c',
  'sim/options.c',
  'sim/report.c',
  'sim/report_affinity.c',
  'sim/trials.c',
)
umbel_sim = executable('umbel-sim', umbel_sim_sources, dependencies: sim, install: true)

# A program of its own, so that no other links OpenDHT, which is under the GPL and not in Debian 13.
opendht = dependency('opendht-c', include_type: 'system', required: get_option('dht'))
if opendht.found()
  umbel_dht = executable(
    'umbel-dht',
    'dht/main.c',
    'dht/table.c',
    dependencies: [cache, opendht, dependency('threads')],
    install: true,
    install_dir: get_option('libexecdir') / 'umbel',
  )
endif
