if have_ebpf
  foreach name, source : {'bpf': 'forward.c', 'bpf-gtp': 'gtp.c', 'bpf-s1u': 's1u.c'}
    test(name, executable('test-' + name, source, 'programs.c', dependencies: [cmocka, tunnel]),
      suite: 'needs-root')
  endforeach
  test('gtp-flows', executable('test-gtp-flows', 'gtp_flows.c', dependencies: [cmocka, tunnel]),
    suite: 'needs-root')
endif
