cares = dependency('libcares', version: '>= 1.16', required: get_option('dns'))
magd_sources = files('datapath_io.c', 'main.c', 'reload.c', 'resources.c', 'worker.c')
programs += executable('magd', magd_sources, cares.found() ? 'resolver.c' : 'resolver_absent.c',
  dependencies: [cares, control, dependency('threads')],
  install: true, install_dir: get_option('sbindir'))

# For the tests of what a build without c-ares says.
if cares.found() and not get_option('tests').disabled()
  programs += executable('magd-without-dns', magd_sources, 'resolver_absent.c',
    dependencies: [control, dependency('threads')])
endif
