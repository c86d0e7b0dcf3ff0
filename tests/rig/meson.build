rig = declare_dependency(dependencies: node,
  link_with: static_library('rig', 'gtp_pgw.c', 'mme.c', 'pgw.c', 'rig.c', 'station.c',
    dependencies: [cmocka, node]))
