executable('fuzz', 'codecs.c', 'daemon.c', 'gateway.c', 'gtp.c', 'gtpu.c', 'main.c', 'subscribers.c',
  dependencies: [world, control, gtp], link_args: '-fsanitize=fuzzer')
