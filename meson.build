project(
  'umbel',
  'c',
  version: '0.1.0',
  meson_version: '>=1.0',
  default_options: ['c_std=gnu11', 'buildtype=release', 'debug=true', 'warning_level=2', 'werror=true'],
)

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DUMBEL_VERSION="@0@"'.format(meson.project_version()),
  '-Wshadow',
  '-Wmissing-prototypes',
  '-Wvla',
  language: 'c',
)

root = include_directories('.')
sodium = dependency('libsodium')

subdir('cache')
subdir('dataplane')
subdir('control')
subdir('load')
subdir('app')
subdir('scripts')
if get_option('tests')
  subdir('tests')
endif
