cache_kernels = []
foreach source, isas : {
  'base/sum_lanes.c': ['sse2', 'avx2', 'avx512'],
  'bloom/mirror_lanes.c': ['avx2', 'avx512'],
  'bloom/probe_lanes.c': ['avx2', 'avx512'],
  'key/md5_lanes.c': ['scalar', 'avx2', 'avx512'],
}
  foreach isa : isas
    cache_kernels += static_library(
      source.underscorify() + '_' + isa,
      source,
      c_args: isa_flags[isa] + ['-DISA=' + isa, '-fno-lto'],
      include_directories: root,
    )
  endforeach
endforeach

cache_sources = files(
  'affinity/popularity.c',
  'affinity/prefix.c',
  'arena/arena.c',
  'arena/log_ring.c',
  'arena/peering.c',
  'arena/snapshot.c',
  'arena/stats.c',
  'base/address.c',
  'base/catalogue.c',
  'base/log.c',
  'base/memory.c',
  'base/pool.c',
  'base/published.c',
  'base/sum.c',
  'base/text.c',
  'bloom/counting.c',
  'bloom/digest.c',
  'bloom/mirror.c',
  'bloom/patch.c',
  'bloom/probe.c',
  'bloom/tables.c',
  'bloom/update.c',
  'community/wire.c',
  'disk/shared.c',
  'disk/directory.c',
  'disk/purge.c',
  'key/key.c',
  'key/md5.c',
  'key/url.c',
  'mappings.c',
  'policy/ghosts.c',
  'policy/greedy.c',
  'policy/heap.c',
  'policy/lru.c',
  'policy/policy.c',
  'policy/ranking.c',
  'policy/s3fifo.c',
  'policy/shadows.c',
  'policy/sieve.c',
  'policy/tdif.c',
  'rules/date.c',
  'rules/directives.c',
  'rules/fields.c',
  'rules/freshness.c',
  'rules/hosts.c',
  'rules/ranges.c',
  'rules/rule.c',
  'rules/stored_head.c',
  'rules/validation.c',
  'rules/variant.c',
  'store/claim.c',
  'store/fill.c',
  'store/index.c',
  'store/object.c',
  'store/options.c',
  'store/prefix_log.c',
  'store/purge.c',
  'store/reader.c',
  'store/reframe.c',
  'store/restore.c',
  'store/space.c',
  'store/store.c',
  'store/upgrade.c',
  'store/handle.c',
  'store/wakeup.c',
)

isal = dependency('libisal_crypto', version: '>=2.25', required: false, include_type: 'system')
if isal.found()
  cache_sources += files('key/md5_isal.c')
endif

cache_needs = [sodium, isal, meson.get_compiler('c').find_library('m')]
cache = declare_dependency(
  link_with: static_library(
    'cache',
    cache_sources,
    c_args: isal.found() ? ['-DHAVE_ISAL'] : [],
    link_whole: cache_kernels,
    include_directories: root,
    dependencies: cache_needs,
  ),
  include_directories: root,
  dependencies: cache_needs,
)
