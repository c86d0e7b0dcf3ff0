outbox = declare_dependency(
  dependencies: base,
  link_with: static_library('outbox', 'outbox.c', dependencies: base))
