daemon = declare_dependency(
  dependencies: [base, ev, jansson, pmip],
  link_with: static_library('daemon', 'control.c', 'deadline.c', 'json.c', 'privileges.c',
    'service.c', 'state_dir.c', 'transport.c',
    dependencies: [base, ev, jansson, pmip]))
