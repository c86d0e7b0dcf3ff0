admit_deps = [session, outbox, radius]
admit = declare_dependency(
  dependencies: admit_deps,
  link_with: static_library('admit', 'admit.c', 'arrival.c', 'eap.c', 'evidence.c', 'identity.c',
    'hostapd/bss.c', 'hostapd/cached_key.c', 'hostapd/decide.c', 'hostapd/deny_list.c',
    'hostapd/events.c', 'hostapd/hostapd.c', 'hostapd/listing.c', 'hostapd/login.c',
    'hostapd/outcome.c', 'hostapd/placement.c', 'hostapd/reply.c', 'hostapd/watch.c',
    'radius/accounting.c', 'radius/attachment.c', 'radius/attributes.c', 'radius/closed.c',
    'radius/delivery.c', 'radius/disconnect.c', 'radius/dynamic.c', 'radius/exchanges.c',
    'radius/identify.c', 'radius/interim.c', 'radius/proxy.c', 'radius/radius.c', 'radius/record.c',
    'radius/reply_cache.c', 'radius/request.c', 'radius/servers.c', 'radius/subscription.c',
    'radius/usage.c',
    dependencies: admit_deps))

admit_sockets_deps = [admit, daemon, tunnel, ev]
admit_sockets = declare_dependency(
  dependencies: admit_sockets_deps,
  link_with: static_library('admit_sockets', 'sockets/event_drain.c', 'sockets/hostapd.c',
    'sockets/radius.c', 'sockets/sockets.c',
    dependencies: admit_sockets_deps))
