host_sources = files(
  'arena_file.c',
  'buffers.c',
  'hugepages.c',
  'machine.c',
  'nic.c',
  'privileges.c',
  'programs.c',
)
host_needs = [cache, dependency('numa')]
host = declare_dependency(
  link_with: static_library('host', host_sources, dependencies: host_needs),
  dependencies: host_needs,
)
