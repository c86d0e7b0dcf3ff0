test('simulation', executable('test-simulation',
  'aaa.c', 'access_point.c', 'accounting.c', 'accounts.c', 'actions.c', 'agenda.c',
  'authenticator.c', 'billing.c', 'calls.c', 'check_gtp.c', 'check_identity.c', 'check_leaks.c',
  'check_service.c', 'controller.c', 'device.c', 'dhcp_clients.c', 'dns.c', 'eap.c', 'gateway.c',
  'gtp.c', 'host.c', 'hostapd.c', 'lies.c', 'main.c', 'report.c', 'site.c', 'story.c',
  dependencies: [cmocka, admit, world]), timeout: 300)
