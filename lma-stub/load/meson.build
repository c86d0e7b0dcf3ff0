programs += executable('magd-load',
  'attach.c', 'blast.c', 'link.c', 'main.c', 'stream.c', 'timing.c',
  dependencies: [dhcp, ra], install: true, install_dir: get_option('sbindir'))
