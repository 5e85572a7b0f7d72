md5_kernels = []
foreach engine, flags : {
  'scalar': ['-DLANES=1'],
  'avx2': ['-DLANES=8', '-mavx2'],
  'avx512': ['-DLANES=16', '-mavx512f'],
}
  md5_kernels += static_library(
    'md5_' + engine,
    'key/md5_lanes.c',
    c_args: flags + ['-DMD5_FUNCTION=md5_' + engine, '-fno-lto'],
    include_directories: root,
  )
endforeach

cache_sources = files(
  'arena/arena.c',
  'arena/settings.c',
  'arena/stats.c',
  'base/address.c',
  'base/log.c',
  'base/pool.c',
  'base/text.c',
  'key/key.c',
  'key/md5.c',
  'key/url.c',
  'rules/date.c',
  'rules/directives.c',
  'rules/fields.c',
  'rules/freshness.c',
  'rules/validation.c',
  'rules/variant.c',
  'store/fill.c',
  'store/index.c',
  'store/reader.c',
  'store/space.c',
  'store/store.c',
  'store/view.c',
)

cache = declare_dependency(
  link_with: static_library('cache', cache_sources, link_whole: md5_kernels, include_directories: root),
  include_directories: root,
)
