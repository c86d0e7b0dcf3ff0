access_wlan = declare_dependency(
  dependencies: access_link,
  link_with: static_library('access_wlan',
    'choose.c', 'frames.c', 'gate.c', 'lapsed_leases.c', 'misaddressed.c', 'neighbour.c', 'wlan.c',
    dependencies: access_link))
