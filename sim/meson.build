sim_sources = files(
  'belady.c',
  'by_digest.c',
  'by_icp.c',
  'by_mirror.c',
  'model.c',
  'simulation.c',
  'team.c',
  'workload.c',
)
sim_needs = [control, meson.get_compiler('c').find_library('m')]
sim = declare_dependency(
  link_with: static_library('sim', sim_sources, dependencies: sim_needs),
  dependencies: sim_needs,
)
