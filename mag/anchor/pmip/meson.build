anchor_pmip = declare_dependency(
  dependencies: [anchor_epc, gtp, pmip],
  link_with: static_library('anchor_pmip',
    'accept.c', 'binding.c', 'heartbeat.c', 'names.c', 'orphans.c', 'pba.c', 'pbu.c', 'pmip.c',
    'reject.c', 'revoke.c', 'revoked.c', 'signal.c', 'source.c', 'words.c',
    dependencies: [anchor_epc, gtp, pmip]))
