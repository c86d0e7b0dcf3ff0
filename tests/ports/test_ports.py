"""The builds of `./run ports`: with musl, and for a weakly ordered and a big-endian machine."""
import ctypes
import struct

import pytest

from lab.clients import Conversation
from lab.host import BUILD, ROOT, run
from lab.lab import RELAY, SERVER4, SERVER6, Lab
from lab.monitoring import METRICS, fetch

EMULATORS = {"musl": None, "arm64": "qemu-aarch64", "s390x": "qemu-s390x"}
PROGRAMS = [f"unit/test-{path.stem}" for path in sorted((ROOT / "tests/unit").glob("*.c"))]
ATOMIC_64 = 0xdb
EXCHANGE = 0xe1


def built(port):
    folder = BUILD / "ports" / port / "build"
    if not folder.exists():
        pytest.skip("`./run ports` makes this build")
    return folder


def ebpf_object(port):
    return built(port) / "lib/tunnel/forward.bpf.o"


@pytest.mark.parametrize("port, name", [(port, name) for port in EMULATORS for name in PROGRAMS]
                         + [("musl", "bpf/test-bpf")])
def test_program(port, name):
    emulator = [EMULATORS[port], "-L", built(port).parent / "sysroot"] if EMULATORS[port] else []
    done = run(*emulator, built(port) / "tests" / name, check=False, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "[  PASSED  ]" in done.stderr, done.stdout + done.stderr


@pytest.mark.parametrize("port, order", [("arm64", "little"), ("s390x", "big")])
def test_the_ebpf_program_has_the_machines_byte_order(port, order):
    assert f"{order} endian" in run("readelf", "-h", ebpf_object(port)).stdout


def barriers(port):
    """Counts what looks like an exchange, in a little-endian object whose code is aligned."""
    data = ebpf_object(port).read_bytes()
    instructions = struct.iter_unpack("<BBhI", data[:len(data) // 8 * 8])
    return sum((code, operation) == (ATOMIC_64, EXCHANGE) for code, _, _, operation in instructions)


def test_arm64s_ebpf_program_has_barriers_and_the_verifier_takes_them(isolated):
    assert barriers("arm64") >= 2
    assert barriers("arm64") % 2 == 0
    libbpf = ctypes.CDLL("libbpf.so.1")
    libbpf.bpf_object__open_file.restype = ctypes.c_void_p
    program = ctypes.c_void_p(libbpf.bpf_object__open_file(bytes(ebpf_object("arm64")), None))
    assert program
    assert libbpf.bpf_object__load(program) == 0
    libbpf.bpf_object__close(program)


@pytest.mark.parametrize("datapath", ["ebpf", "userspace"])
def test_the_daemons_work_with_musl(isolated, request, datapath):
    lab = Lab(datapath, build=built("musl"))
    try:
        lab.lma()
        magd = lab.magd(apn=RELAY, user="nobody", metrics=METRICS)
        assert "-musl/libc.so" in run("cat", f"/proc/{magd.child.pid}/maps").stdout
        device = lab.device().online()
        magd.wait_saved()
        magd.restart()
        magd.reload()
        for server in (SERVER4, SERVER6):
            lab.closing(Conversation(device.ns, lab.server, server)).exchange(1 << 20)
        assert magd.count("attaches") == 1
        assert fetch(lab, "/health")[0] == 200
    finally:
        lab.close(isolated, request.node.name)
