session_deps = [conf, ra]
session = declare_dependency(
  dependencies: session_deps,
  link_with: static_library('session',
    'admission.c', 'apns.c', 'connection.c', 'devices.c', 'downlink.c',
    'failover.c', 'flow.c', 'fsm.c',
    'gateways.c', 'health.c', 'hosts.c', 'idle.c', 'imsi.c',
    'logins.c', 'mac_identity.c', 'named_gateways.c',
    'operate.c', 'params.c', 'path_test.c', 'policy.c', 'profile.c', 'qos.c', 'reason.c',
    'record.c', 'refused_families.c', 'report.c', 'review.c', 'saved.c', 'sessions.c', 'station.c', 'sweep.c',
    'teids.c', 'twins.c', 'ues.c', 'usage.c', 'user_planes.c',
    dependencies: session_deps))
