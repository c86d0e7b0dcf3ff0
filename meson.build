project('magd', 'c',
  version: '0.1.0',
  license: 'BSD-3-Clause',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu11', 'warning_level=2', 'buildtype=debugoptimized', 'b_pie=true'])

cc = meson.get_compiler('c')
add_project_arguments(
  '-D_GNU_SOURCE',
  '-DMAGD_VERSION="@0@"'.format(meson.project_version()),
  '-fno-strict-aliasing',
  cc.get_supported_arguments(
    '-Wformat=2', '-Wno-missing-field-initializers', '-Wimplicit-fallthrough', '-Wlogical-op', '-Wmissing-prototypes',
    '-Wpointer-arith', '-Wshadow', '-Wstrict-prototypes', '-Wundef', '-Wvla', '-Wwrite-strings',
    '-fstack-clash-protection', '-fstack-protector-strong'),
  language: 'c')
# _FORTIFY_SOURCE needs the optimiser, and would hide calls from the sanitizers.
is_fortified = get_option('optimization') != '0' and get_option('b_sanitize') == 'none'
if is_fortified
  add_project_arguments('-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=2', language: 'c')
endif
# musl gives a thread 128 KiB of stack, unless the program asks for more.
add_project_link_arguments('-Wl,-z,relro,-z,now', '-Wl,-z,stack-size=0x800000', language: 'c')

# musl has no sys/queue.h. Where no package has added one, libbsd's headers fill the gap.
if not cc.has_header('sys/queue.h')
  add_project_arguments('-idirafter', dependency('libbsd').get_variable('includedir') / 'bsd',
    '-DLIBBSD_OVERLAY', language: 'c')
endif
# musl has a struct ethhdr of its own, so the kernel's headers must leave theirs out.
if not cc.compiles('#include <linux/if_ether.h>\n#include <net/ethernet.h>', name: 'one ethhdr')
  add_project_arguments('-D__UAPI_DEF_ETHHDR=0', language: 'c')
endif

root = include_directories('.')
crypto = dependency('libcrypto')
ev = cc.find_library('ev', has_headers: 'ev.h')
jansson = dependency('jansson')
mnl = dependency('libmnl')
xxhash = dependency('libxxhash').partial_dependency(compile_args: true, includes: true)
yaml = dependency('yaml-0.1')

# Each folder adds its executables here, so that `meson test` builds them for tests/cli.
programs = []

# Includes point one way: each folder may use only those listed before it.
subdir('lib')
subdir('dhcp')
subdir('ra')
subdir('conf')
subdir('mag')
subdir('lma-stub')
subdir('docs')
subdir('tests')
