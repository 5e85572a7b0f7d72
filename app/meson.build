hugepages_source = files('daemon/hugepages.c')

umbeld_sources = hugepages_source + files(
  'daemon/backing.c',
  'daemon/main.c',
  'daemon/placement.c',
  'daemon/state_dir.c',
  'daemon/supervisor.c',
)
executable('umbeld', umbeld_sources, dependencies: [port, control, dependency('numa')], install: true)

umbelctl_sources = files(
  'ctl/ask.c',
  'ctl/capture.c',
  'ctl/connections.c',
  'ctl/digest.c',
  'ctl/disk.c',
  'ctl/main.c',
  'ctl/prefetch.c',
  'ctl/print.c',
  'ctl/print_multicast.c',
  'ctl/print_overlay.c',
  'ctl/trust.c',
)
executable('umbelctl', umbelctl_sources, dependencies: control, install: true)

umbel_load_sources = hugepages_source + files(
  'load/main.c',
  'load/options.c',
  'load/prepare.c',
  'load/report.c',
  'load/run.c',
)
executable('umbel-load', umbel_load_sources, dependencies: [load, port, control], install: true)

umbel_sim_sources = files(
  'sim/chart.c',
  'sim/curves.c',
  'sim/labels.c',
  'sim/main.c',
  'sim/options.c',
  'sim/report.c',
  'sim/report_affinity.c',
)
executable('umbel-sim', umbel_sim_sources, dependencies: sim, install: true)
