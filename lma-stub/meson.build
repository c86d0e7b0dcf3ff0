lma_deps = [conf, dhcp, pmip, radius]
lma = declare_dependency(
  dependencies: lma_deps,
  link_with: static_library('lma', 'core/addresses.c', 'core/answer.c', 'core/cache.c',
    'core/dhcp.c', 'core/external.c', 'core/lma.c', 'core/pdn_dhcp.c', 'core/pdn_radius.c',
    'core/peers.c',
    'core/register.c', 'core/revoke.c', 'core/txqueue.c',
    dependencies: lma_deps))

programs += executable('lma-stub',
  'commands.c', 'main.c', dependencies: [lma, daemon, tunnel],
  install: true, install_dir: get_option('sbindir'))
install_data('demo/magd-demo', install_dir: get_option('sbindir'), install_mode: 'rwxr-xr-x')
subdir('load')
