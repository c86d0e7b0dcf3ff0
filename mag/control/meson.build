control_deps = [node, admit_sockets, store, daemon, tunnel, dependency('libmicrohttpd')]
control = declare_dependency(
  dependencies: control_deps,
  link_with: static_library('control', 'attach.c', 'commands.c', 'describe.c', 'dry_run.c', 'gateways.c',
    'health.c', 'history.c', 'http.c', 'metrics.c', 'name.c', 'probe.c', 'request.c', 'sessions.c',
    'streams.c', 'top.c', dependencies: control_deps))
