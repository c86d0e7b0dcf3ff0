conf = declare_dependency(
  dependencies: [base, crypto, yaml],
  link_with: static_library('conf', 'args.c', 'common.c', 'peers.c',
    'loader/addresses.c', 'loader/compare.c', 'loader/context.c', 'loader/load.c',
    'loader/print.c', 'loader/rates.c', 'loader/tree.c', 'loader/types.c',
    'lma/schema.c',
    'mag/access.c', 'mag/apn.c', 'mag/gateway.c', 'mag/gtp.c', 'mag/identity.c',
    'mag/listing.c', 'mag/mistakes.c', 'mag/policies.c', 'mag/policy.c', 'mag/radius.c',
    'mag/s11.c', 'mag/schema.c', 'mag/vlans.c',
    'reference/describe.c', 'reference/manual.c', 'reference/markdown.c',
    'subscribers/cells.c', 'subscribers/csv.c', 'subscribers/header.c', 'subscribers/parse.c',
    'subscribers/station_index.c', 'subscribers/subscribers.c',
    dependencies: [base, crypto, yaml]))

prefix = get_option('prefix')
configure_file(input: 'magd.service.in', output: 'magd.service',
  configuration: {
    'bindir': prefix / get_option('bindir'),
    'sbindir': prefix / get_option('sbindir'),
  },
  install_dir: get_option('systemd_unit_dir'))
install_data('magd.sysusers', rename: 'magd.conf', install_dir: 'lib/sysusers.d')
install_data('magctl.bash', rename: 'magctl',
  install_dir: get_option('datadir') / 'bash-completion/completions')
install_subdir('examples', install_dir: get_option('datadir') / 'doc/magd', install_tag: 'doc')
install_subdir('monitoring', install_dir: get_option('datadir') / 'doc/magd', install_tag: 'doc')
