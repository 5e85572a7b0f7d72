load_sources = files(
  'caller.c',
  'content.c',
  'generator.c',
  'h1.c',
  'h2.c',
  'latencies.c',
  'origin.c',
  'trace.c',
  'zipf.c',
)
load = declare_dependency(
  link_with: static_library('load', load_sources, dependencies: stack),
  dependencies: stack,
)
