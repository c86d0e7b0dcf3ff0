access_link = declare_dependency(
  dependencies: [session, dhcp, ra],
  link_with: static_library('access_link',
    'advertise.c', 'claims.c', 'dhcp4.c', 'dhcp6.c', 'fetch.c', 'held.c', 'input.c', 'lease.c',
    'link.c', 'mirror.c', 'router.c', 'saved.c', 'unanswered.c',
    dependencies: [session, dhcp, ra]))
