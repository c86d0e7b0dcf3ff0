programs += executable('magctl',
  'answer.c', 'fields.c', 'keyboard.c', 'ladder.c', 'main.c',
  'pcapng.c', 'request.c', 'summary.c', 'summary_gtp.c', 'table.c', 'verbs.c', 'views.c',
  dependencies: [dhcp, gtp, pmip, ra, jansson], install: true)
