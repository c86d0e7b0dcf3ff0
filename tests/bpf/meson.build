if have_ebpf
  test('bpf', executable('test-bpf', 'forward.c', dependencies: [cmocka, tunnel]),
    suite: 'needs-root')
endif
