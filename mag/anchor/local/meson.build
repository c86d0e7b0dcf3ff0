anchor_local = declare_dependency(
  dependencies: session,
  link_with: static_library('anchor_local', 'local.c', dependencies: session))
