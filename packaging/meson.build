prefix = get_option('prefix')
datadir = get_option('datadir')

configure_file(
  input: 'umbel.service.in',
  output: 'umbel.service',
  configuration: {'sbindir': prefix / get_option('sbindir'), 'bindir': prefix / get_option('bindir')},
  install_dir: get_option('unitdir'),
)
foreach size, kibibytes : {'2M': 2048, '1G': 1048576}
  configure_file(
    input: 'hugepages.mount.in',
    output: 'dev-hugepages' + size + '.mount',
    configuration: {'size': size, 'kibibytes': kibibytes},
    install_dir: get_option('unitdir'),
  )
endforeach
install_data('sysusers.conf', rename: 'umbel.conf', install_dir: 'lib/sysusers.d')
install_data('tmpfiles.conf', rename: 'umbel.conf', install_dir: 'lib/tmpfiles.d')
install_data('completion.bash', rename: 'umbelctl', install_dir: datadir / 'bash-completion/completions')
install_data('certbot-hook', install_dir: datadir / 'umbel', install_mode: 'rwxr-xr-x')
install_man('umbel.conf.5')

# Not into /etc, where a second install would overwrite the operator's own.
install_data('umbel.conf', 'logrotate/umbel', rename: ['umbel.conf', 'logrotate'], install_dir: datadir / 'umbel')
install_subdir('../docs', strip_directory: true, install_dir: datadir / 'doc/umbel')

help2man = find_program('help2man', required: false)
foreach page : help2man.found() and not get_option('tests') ? [
  [umbeld, '8', 'a kernel-bypass HTTP cache'],
  [umbelctl, '1', 'set up, show and tune the Umbel HTTP cache'],
  [umbel_load, '1', 'an HTTP load generator and origin on DPDK'],
  [umbel_sim, '1', 'replay access logs through simulated caches'],
] : []
  custom_target(
    output: page[0].name() + '.' + page[1],
    command: [help2man, '--no-info', '--section', page[1], '--name', page[2], '--output', '@OUTPUT@', page[0]],
    install: true,
    install_dir: get_option('mandir') / 'man' + page[1],
  )
endforeach
