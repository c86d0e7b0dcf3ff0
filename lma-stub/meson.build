lma_deps = [conf, dhcp, gtp, pmip, radius]
lma = declare_dependency(
  dependencies: lma_deps,
  link_with: static_library('lma', 'core/addresses.c', 'core/cache.c', 'core/dhcp.c',
    'core/external.c', 'core/lma.c', 'core/pdn_dhcp.c', 'core/pdn_radius.c', 'core/peers.c',
    'core/revoke.c',
    'core/gtp/bearers.c', 'core/gtp/echo.c', 'core/gtp/pending.c', 'core/gtp/receive.c',
    'core/gtp/responses.c', 'core/gtp/sessions.c',
    'core/pmip/answer.c', 'core/pmip/receive.c', 'core/pmip/register.c', 'core/pmip/revoke.c',
    'core/pmip/txqueue.c',
    dependencies: lma_deps))

programs += executable('lma-stub',
  'commands.c', 'filter_text.c', 'main.c', dependencies: [lma, daemon, tunnel],
  install: true, install_dir: get_option('sbindir'))
install_data('demo/magd-demo', install_dir: get_option('sbindir'), install_mode: 'rwxr-xr-x')
install_subdir('demo/stories', install_dir: get_option('datadir') / 'magd')
subdir('load')
subdir('mme')
