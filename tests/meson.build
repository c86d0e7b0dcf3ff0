world = declare_dependency(dependencies: [node, lma],
  link_with: static_library('world', 'world/daemons.c', 'world/digest.c', 'world/gtpu.c',
    'world/lte.c', 'world/network.c', 'world/saved.c',
    'world/stations.c', 'world/world.c', dependencies: [node, lma], build_by_default: false))

cmocka = dependency('cmocka', required: get_option('tests'))
if cmocka.found()
  subdir('rig')
  subdir('unit')
  subdir('simulation')
  subdir('bpf')
  subdir('decoders')
endif
if get_option('tests').allowed() and not meson.is_cross_build()
  subdir('cli')
endif
if get_option('fuzz')
  subdir('fuzz')
endif
