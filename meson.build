project(
  'umbel',
  'c',
  version: '0.1.0',
  meson_version: '>=1.0',
  default_options: ['c_std=gnu11', 'optimization=3', 'debug=true', 'warning_level=2', 'werror=true'],
)

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DUMBEL_VERSION="@0@"'.format(meson.project_version()),
  '-Wshadow',
  '-Wmissing-prototypes',
  '-Wvla',
  language: 'c',
)

# `rep stos` takes longer to start than our structures take to clear. Clang lacks the flag, and
# clang-tidy reads the commands of the build that has the tests.
if not get_option('tests')
  add_project_arguments(
    meson.get_compiler('c').get_supported_arguments('-mstringop-strategy=libcall', '-fno-plt'),
    language: 'c',
  )
endif

# Across files, GCC 14 takes a ring's slots for a part of the counter that lies before them.
add_project_link_arguments(
  meson.get_compiler('c').get_supported_arguments('-Wno-stringop-overflow', '-Wno-stringop-overread'),
  language: 'c',
)

root = include_directories('.')
sodium = dependency('libsodium')
embed_source = files('cache/base/embed.S')
embed_command = [meson.get_compiler('c').cmd_array(), '-DPATH="@INPUT1@"', '-c', '@INPUT0@', '-o', '@OUTPUT@']

# See cache/base/simd.h.
isa_flags = {
  'scalar': ['-DWIDTH=4'],
  'sse2': ['-DWIDTH=16'],
  'avx2': ['-DWIDTH=32', '-mavx2', '-mbmi', '-mbmi2'],
  'avx512': ['-DWIDTH=64', '-mavx512bw', '-mavx512vl', '-mbmi', '-mbmi2'],
}

subdir('cache')
subdir('firmware')
subdir('host')
subdir('dataplane')
subdir('control')
subdir('load')
subdir('sim')
subdir('app')
subdir('scripts')
subdir('packaging')
if get_option('tests')
  subdir('tests')
endif
