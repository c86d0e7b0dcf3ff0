programs += executable('magctl',
  'answer.c', 'fields.c', 'keyboard.c', 'ladder.c', 'main.c',
  'pcapng.c', 'request.c', 'summary.c', 'table.c', 'verbs.c', 'views.c',
  dependencies: [dhcp, pmip, ra, jansson], install: true)
