executable('fuzz', 'codecs.c', 'daemon.c', 'gateway.c', 'main.c', 'subscribers.c',
  dependencies: [world, control], link_args: '-fsanitize=fuzzer')
