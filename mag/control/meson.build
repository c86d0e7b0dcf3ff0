control_deps = [node, admit_sockets, store, daemon, tunnel, dependency('libmicrohttpd')]
control = declare_dependency(
  dependencies: control_deps,
  link_with: static_library('control',
    'attach.c', 'census.c', 'commands.c', 'describe.c', 'gateways.c', 'health.c', 'history.c',
    'http.c', 'listen_address.c', 'metrics.c', 'probe.c', 'protocols.c', 'reload.c', 'request.c',
    'search.c', 'serving_gateway.c', 'sessions.c', 'show.c', 'station_name.c', 'status.c',
    'streams.c', 'subscriber.c', 'top.c', 'tunnel_names.c',
    dependencies: control_deps))
