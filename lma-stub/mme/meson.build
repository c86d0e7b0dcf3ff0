programs += executable('magd-mme',
  'commands.c', 'enodeb.c', 'fast_path.c', 'main.c', 'procedures.c', 'rounds.c', 's11.c', 'tun.c',
  dependencies: [daemon, gtp, tunnel], install: true, install_dir: get_option('sbindir'))
