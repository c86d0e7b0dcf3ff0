base = declare_dependency(
  include_directories: root,
  link_with: static_library('base',
    'addr.c', 'apn.c', 'bcd.c', 'csum.c', 'datagram.c', 'endpoint.c', 'epc_timer.c', 'file.c',
    'log.c', 'packet.c', 'params.c', 'pdn.c', 'pool.c', 'slab.c', 'table.c', 'text.c', 'timer.c',
    include_directories: root, dependencies: xxhash))
