control_sources = files(
  'cli/inspect.c',
  'cli/json_text.c',
  'cli/objects.c',
  'cli/protocol.c',
  'cli/server.c',
  'cli/show_status.c',
  'cli/tune.c',
  'config/check.c',
  'config/config.c',
  'config/keys.c',
  'config/source.c',
  'config/spelling.c',
  'config/values.c',
  'dns/dns.c',
  'replacement/keeper.c',
  'replacement/ledger.c',
  'replacement/pages.c',
  'control.c',
)
control_needs = [
  cache,
  sodium,
  dependency('jansson'),
  dependency('libcares'),
  dependency('libconfig'),
  dependency('libevent_core'),
  dependency('libpcap'),
  dependency('zlib'),
]
control = declare_dependency(
  link_with: static_library('control', control_sources, dependencies: control_needs),
  dependencies: control_needs,
)
