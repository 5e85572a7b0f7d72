hugepages_source = files('daemon/hugepages.c')
privileges_source = files('daemon/privileges.c')

umbeld_sources = hugepages_source + privileges_source + files(
  'daemon/backing.c',
  'daemon/herald.c',
  'daemon/main.c',
  'daemon/placement.c',
  'daemon/state_dir.c',
  'daemon/supervisor.c',
)
umbeld = executable(
  'umbeld',
  umbeld_sources,
  dependencies: [port, control, dependency('numa'), dependency('libsystemd')],
  install: true,
  install_dir: get_option('sbindir'),
)

umbelctl_sources = privileges_source + files(
  'ctl/ask.c',
  'ctl/capture.c',
  'ctl/command_line.c',
  'ctl/connections.c',
  'ctl/digest.c',
  'ctl/disk.c',
  'ctl/doctor.c',
  'ctl/init.c',
  'ctl/keys.c',
  'ctl/machine.c',
  'ctl/main.c',
  'ctl/prefetch.c',
  'ctl/print.c',
  'ctl/print_multicast.c',
  'ctl/print_overlay.c',
  'ctl/routes.c',
  'ctl/shell.c',
  'ctl/simple.c',
  'ctl/squid/access.c',
  'ctl/squid/directives.c',
  'ctl/squid/draft.c',
  'ctl/squid/import.c',
  'ctl/top.c',
  'ctl/trust.c',
)
umbelctl = executable(
  'umbelctl',
  umbelctl_sources,
  dependencies: [control, dependency('libedit'), dependency('libmnl')],
  install: true,
)

umbel_load_sources = hugepages_source + files(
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
)
umbel_sim = executable('umbel-sim', umbel_sim_sources, dependencies: sim, install: true)
