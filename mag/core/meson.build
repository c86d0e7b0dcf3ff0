core_deps = [conf, dhcp, pmip, ra]
core = declare_dependency(
  dependencies: core_deps,
  link_with: static_library('core',
    'mag.c', 'preview.c', 'reason.c', 'report.c', 'saved.c', 'sweep.c', 'wiring.c',
    'dns/gateways.c', 'dns/hosts.c',
    'link/advertise.c', 'link/choose.c', 'link/dhcp4.c', 'link/dhcp6.c', 'link/frames.c',
    'link/hold.c', 'link/lease.c', 'link/misaddressed.c', 'link/params.c', 'link/path_test.c',
    'link/router.c', 'link/unanswered.c',
    'pmip/binding.c', 'pmip/health.c', 'pmip/heartbeat.c', 'pmip/names.c', 'pmip/orphans.c',
    'pmip/pba.c', 'pmip/pbu.c', 'pmip/revocation.c', 'pmip/signal.c', 'pmip/source.c',
    'session/admission.c', 'session/barring.c', 'session/connection.c', 'session/devices.c',
    'session/idle.c', 'session/lapsed.c', 'session/logins.c', 'session/offload.c',
    'session/policy.c', 'session/station.c', 'session/usage.c',
    dependencies: core_deps))
