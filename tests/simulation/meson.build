test('simulation', executable('test-simulation',
  'aaa.c', 'access_point.c', 'accounting.c', 'accounts.c', 'actions.c', 'agenda.c',
  'authenticator.c', 'billing.c', 'calls.c', 'check_gtp.c', 'check_identity.c', 'check_leaks.c',
  'check_service.c', 'controller.c', 'device.c', 'dhcp_clients.c', 'dns.c', 'eap.c', 'gateway.c',
  'gtp.c', 'host.c', 'hostapd.c', 'lies.c', 'main.c', 'report.c', 'site.c', 'story.c',
  'lte/actions.c', 'lte/check_agreement.c', 'lte/check_answers.c', 'lte/check_downlink.c',
  'lte/check_paging.c', 'lte/enodeb.c', 'lte/handovers.c', 'lte/mme.c', 'lte/phone.c',
  'lte/procedures.c', 'lte/requests.c', 'lte/site.c', 'lte/story.c',
  dependencies: [cmocka, admit, world]), timeout: 300)
