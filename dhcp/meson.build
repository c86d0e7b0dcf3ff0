dhcp = declare_dependency(
  dependencies: base,
  link_with: static_library('dhcp', 'service.c',
    'v4/client.c', 'v4/layout.c', 'v4/link.c', 'v4/message.c', 'v4/relay.c', 'v4/server.c',
    'v6/client.c', 'v6/message.c', 'v6/relay.c', 'v6/server.c',
    dependencies: base))
