executable('magd', 'main.c', 'plumbing.c', 'reload.c', 'worker.c',
  dependencies: [control, dependency('threads')],
  install: true, install_dir: get_option('sbindir'))
