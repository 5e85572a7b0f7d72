cc = meson.get_compiler('c')
multiarch = run_command(cc.cmd_array(), '-print-multiarch', check: true).stdout().strip()
compile_for_bpf = [
  find_program('clang'),
  '--target=bpf', '-mcpu=v3', '-O2', '-g', '-Wall', '-Wextra', '-Werror',
  '-I' + meson.project_source_root(), '-idirafter', '/usr/include' / multiarch,
  '-fdebug-prefix-map=@0@=.'.format(meson.project_source_root()),
  '-MD', '-MF', '@DEPFILE@', '-c', '@INPUT@', '-o', '@OUTPUT@',
]

firmware_images = {}
foreach name, flags : {'af_xdp': ['-DFOR_AF_XDP'], 'nic': []}
  firmware_images += {
    name: custom_target(
      input: 'program.c',
      output: name + '.bpf',
      depfile: name + '.d',
      command: compile_for_bpf + flags,
      build_by_default: true,
    ),
  }
endforeach

firmware_embedded = custom_target(
  input: [embed_source, firmware_images['af_xdp']],
  output: 'embed.o',
  command: embed_command + ['-DSTART=firmware_start', '-DEND=firmware_end'],
)
