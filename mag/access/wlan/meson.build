access_wlan = declare_dependency(
  dependencies: [session, dhcp, ra],
  link_with: static_library('access_wlan',
    'advertise.c', 'choose.c', 'claims.c', 'dhcp4.c', 'dhcp6.c', 'fetch.c', 'frames.c', 'gate.c',
    'held.c', 'lapsed_leases.c', 'lease.c', 'mirror.c', 'misaddressed.c', 'router.c', 'saved.c',
    'unanswered.c', 'wlan.c',
    dependencies: [session, dhcp, ra]))
