libbpf = dependency('libbpf', version: '>= 1.0', required: get_option('ebpf'))
clang = find_program('clang', required: get_option('ebpf'))
have_ebpf = libbpf.found() and clang.found()

ebpf_sources = files('bpf/absent.c')
if have_ebpf
  # The program is for the machine that magd is built for: its byte order and kernel headers.
  ebpf_flags = ['-target', host_machine.endian() == 'big' ? 'bpfeb' : 'bpfel', '-nostdlibinc']
  search = run_command(cc.cmd_array(), get_option('c_args'), '-E', '-Wp,-v', '-xc', '/dev/null',
    check: true)
  foreach line : search.stderr().split('\n')
    if line.startswith(' /')
      ebpf_flags += ['-idirafter', line.strip()]
    endif
  endforeach
  if host_machine.cpu_family() in ['x86', 'x86_64', 's390x']
    ebpf_flags += '-DDP_LOADS_ARE_ORDERED'
  endif
  ebpf_object = custom_target('forward.bpf.o',
    input: 'bpf/forward.bpf.c', output: 'forward.bpf.o', depfile: 'forward.bpf.d',
    command: [clang, ebpf_flags, '-mcpu=v3', '-O2', '-g', '-fdebug-compilation-dir=.',
      '-fdebug-prefix-map=' + meson.project_source_root() + '=.',
      '-fno-strict-aliasing', '-Wall', '-Wextra', get_option('werror') ? '-Werror' : [],
      '-I', meson.project_source_root(), '-MD', '-MF', '@DEPFILE@', '-c', '@INPUT@', '-o',
      '@OUTPUT@'])
  # loader.c includes this header, so it is compiled again whenever the object changes.
  ebpf_header = custom_target('object.h', input: ebpf_object, output: 'object.h', capture: true,
    command: ['sh', '-c', 'printf "$1" "$2" "$(cksum < "$2")"', 'sh',
      '#define EBPF_OBJECT "%s" /* %s */', '@INPUT@'])
  ebpf_sources = [files('bpf/loader.c'), ebpf_header]
endif

tunnel_deps = [base, ev, mnl, have_ebpf ? libbpf : []]
tunnel_sources = files(
  'bearer_sets.c', 'carrier.c', 'datapath.c', 'encap.c', 'fault.c', 'flows.c', 'hops.c', 'ledger.c',
  'order.c', 'qos.c', 'reader.c', 'recheck.c', 'tables.c',
  'host/access.c', 'host/access_check.c', 'host/access_sockets.c', 'host/announce.c',
  'host/detour.c', 'host/exit_filter.c', 'host/isolation.c', 'host/netlink.c', 'host/nic_filters.c',
  'host/paths.c', 'host/port_events.c', 'host/ports.c', 'host/relay.c', 'host/tc.c', 'host/tun.c',
  'host/tunnel_links.c',
  'user/classify.c', 'user/end_markers.c',
  'user/flood_filter.c', 'user/flood_kinds.c', 'user/flood_program.c',
  'user/forward.c', 'user/fragment.c', 'user/gre.c',
  'user/gtpu.c', 'user/gtpu_endpoint.c',
  'user/inner.c', 'user/rx.c', 'user/segment_sizes.c', 'user/tx.c')
tunnel = declare_dependency(
  dependencies: tunnel_deps,
  link_with: static_library('tunnel', tunnel_sources, ebpf_sources, dependencies: tunnel_deps))
