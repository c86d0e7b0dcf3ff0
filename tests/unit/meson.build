units = {
  'admit': admit, 'base': base, 'merge': tunnel, 'pool': base,
  'fsm': world, 'radius': radius, 'saved': world, 'store': [store, world], 'timing': world,
}
units += {'cached_keys': [admit, world]}
units += {'billing': [admit, world], 'presence': [admit, world]}
units += {
  'dhcp4': dhcp, 'dhcp6': dhcp, 'dhcp_service': dhcp, 'mh': pmip, 'mh_auth': pmip, 'packet': base,
  'pco': pmip, 'ra': ra, 'radius_client': radius,
}
foreach name, needs : units
  test(name, executable('test-' + name, name + '.c', dependencies: [cmocka, needs]), timeout: 300)
endforeach
