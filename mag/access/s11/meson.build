access_s11 = declare_dependency(
  dependencies: [access_link, gtp, pco],
  link_with: static_library('access_s11',
    'contexts.c', 'create.c', 'created.c', 'delete.c', 'displace.c', 'mmes.c', 'modify.c',
    'packets.c', 'paging.c', 'requests.c', 's11.c', 'saved.c', 'signal.c',
    dependencies: [access_link, gtp, pco]))
