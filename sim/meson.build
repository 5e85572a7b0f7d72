sim_sources = files(
  'affinity.c',
  'belady.c',
  'by_digest.c',
  'by_icp.c',
  'by_mirror.c',
  'by_pool.c',
  'model.c',
  'simulation.c',
  'team.c',
  'workload.c',
)
sim_needs = [control]
sim = declare_dependency(
  link_with: static_library('sim', sim_sources, dependencies: sim_needs),
  dependencies: sim_needs,
)
