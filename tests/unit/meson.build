units = {
  'admit': admit, 'base': base, 'dhcp': dhcp, 'merge': tunnel, 'pmip': pmip, 'pool': base,
  'radius': radius, 'saved': world, 'store': [store, world], 'timing': world,
}
units += {'billing': [admit, world], 'presence': [admit, world]}
foreach name, needs : units
  test(name, executable('test-' + name, name + '.c', dependencies: [cmocka, needs]), timeout: 300)
endforeach
