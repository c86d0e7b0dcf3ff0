executable('fuzz', 'codecs.c', 'daemon.c', 'gateway.c', 'gtp.c', 'gtpu.c', 'main.c', 's11.c',
  'subscribers.c', dependencies: [world, control, gtp], link_args: '-fsanitize=fuzzer')
