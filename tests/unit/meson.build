units = {
  'admit': admit, 'base': base, 'merge': tunnel, 'pool': base,
  'fsm': world, 'radius': radius, 'saved': world, 'store': [store, world], 'timing': world,
}
units += {'cached_keys': [admit, world], 'tunnel_names': control}
units += {'gtpu': tunnel, 'teid': base, 'policer': [base, dependency('threads')]}
units += {'billing': [admit, world], 'presence': [admit, world]}
units += {
  'dhcp4': dhcp, 'dhcp6': dhcp, 'dhcp_service': dhcp, 'mh': pmip, 'mh_auth': pmip, 'packet': base,
  'pco': pmip, 'ra': ra, 'radius_client': radius,
}
units += {'gtp': gtp, 'gtp_answers': gtp, 'tft': gtp}
# These script the PDN-GW and the station around one gateway.
foreach name : [
  'gateway_names', 'offload', 'operator', 'pmip_failover', 'pmip_registration', 'pmip_rejection',
  'pmip_revocation', 'pmip_signalling', 'reconfigure', 'subscribers', 'wlan_dhcp4', 'wlan_dhcp6',
  'gtp_bearers', 'gtp_open5gs', 'gtp_recovery', 'gtp_sessions', 'rates',
  's11_attach', 's11_bearer', 's11_idle', 's11_lifecycle', 's11_mobility',
  'wlan_limits', 'wlan_parameters', 'wlan_router',
]
  units += {name: rig}
endforeach
foreach name, needs : units
  test(name, executable('test-' + name, name + '.c', dependencies: [cmocka, needs]), timeout: 300)
endforeach
