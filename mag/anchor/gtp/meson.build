anchor_gtp = declare_dependency(
  dependencies: [anchor_epc, gtp],
  link_with: static_library('anchor_gtp',
    'accept.c', 'bearer_requests.c', 'bearers.c', 'check.c', 'claims.c', 'create.c', 'delete.c',
    'forms.c', 'gtp.c', 'lost.c', 'paths.c', 'requests.c', 'saved.c', 'session.c', 'signal.c',
    'source.c', 'words.c',
    dependencies: [anchor_epc, gtp]))
