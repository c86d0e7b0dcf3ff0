store_deps = [session, outbox, ev, dependency('sqlite3'), dependency('threads')]
store = declare_dependency(
  dependencies: store_deps,
  link_with: static_library('store',
    'database.c', 'restore.c', 'saving.c', 'slots.c', 'store.c', 'writer.c',
    dependencies: store_deps))
