"""The product as it is installed: from the packages, from a clone, and under systemd."""
import json
import os

import pytest

from lab import manual
from lab.guest import Guest
from lab.host import ROOT, run
from lab.lab import SERVER4

PLAIN = {"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "HOME": "/nonexistent"}


@pytest.fixture(scope="module")
def packages(isolated, tmp_path_factory):
    """The script fails if lintian finds an error."""
    folder = tmp_path_factory.mktemp("packages")
    run(ROOT / "scripts/package", folder, timeout=900)
    return folder


def does_the_main_job(prefix, datapath):
    """Checks that the demo installed under the prefix passes traffic on that path."""
    output = run(prefix / "sbin/magd-demo", cwd="/", env=PLAIN, timeout=180).stdout
    assert f"forwarding in {datapath}" in output
    assert output.count("bytes from") == 4


def test_the_packages_run_the_demo_and_hold_the_manual(packages, tmp_path):
    for name in ("magd", "magd-tools"):
        run("dpkg-deb", "-x", next(packages.glob(f"{name}_*.deb")), tmp_path)
    does_the_main_job(tmp_path / "usr", "ebpf")
    for program in [*tmp_path.glob("usr/sbin/*"), *tmp_path.glob("usr/bin/*")]:
        assert list(tmp_path.glob(f"usr/share/man/man?/{program.name}.?.gz"))
    assert os.listdir(tmp_path / "etc/magd") == []
    docs = tmp_path / "usr/share/doc/magd"
    run(tmp_path / "usr/sbin/magd", "--check", "-c", docs / "examples/basic.yaml")
    assert manual.pages(docs) == manual.pages(ROOT)
    assert manual.broken_links(docs) == []
    assert run("bash", "-c", f"source {tmp_path}/usr/share/bash-completion/completions/magctl; "
               "COMP_WORDS=(magctl -j attach --h) COMP_CWORD=3; _magctl; echo ${COMPREPLY[@]}"
               ).stdout == "--help --handover\n"


def test_a_clone_built_without_clang_or_libbpf_installs_a_working_gateway(isolated, tmp_path):
    run("git", "clone", "-c", "safe.directory=*", ROOT.as_uri(), tmp_path / "clone")
    (tmp_path / "pc").mkdir()
    for folder in run("pkg-config", "--variable=pc_path", "pkg-config").stdout.strip().split(":"):
        for name in os.listdir(folder) if os.path.isdir(folder) else []:
            if name != "libbpf.pc" and not (tmp_path / "pc" / name).exists():
                (tmp_path / "pc" / name).symlink_to(f"{folder}/{name}")
    (tmp_path / "bare.ini").write_text("[binaries]\nclang = '/nonexistent'\n")
    build = tmp_path / "clone/build"
    run("meson", "setup", build, build.parent, "--prefix", tmp_path / "prefix", "-Dwerror=true",
        "-Dtests=disabled", "--native-file", tmp_path / "bare.ini",
        env={**os.environ, "PKG_CONFIG_LIBDIR": str(tmp_path / "pc")})
    run("meson", "install", "-C", build, timeout=900)
    run("rm", "-r", build.parent)
    assert "libbpf" not in run("ldd", tmp_path / "prefix/sbin/magd").stdout
    does_the_main_job(tmp_path / "prefix", "userspace")


def test_promtool_accepts_the_metrics(ebpf_lab):
    ebpf_lab.lma()
    ebpf_lab.magd(metrics={"listen": "127.0.0.1:9436"})
    ebpf_lab.station().attach()
    page = ebpf_lab.mag.run("busybox", "wget", "-Y", "off", "-qO-",
                            "http://127.0.0.1:9436/metrics").stdout
    assert "magd_attaches_total 1" in page
    run("promtool", "check", "metrics", input=page)


def boot_systemd(guest, package):
    """Installs the package in a writable copy of the guest's files, and boots that."""
    guest.load("overlay", "sch_ingress", "cls_bpf", "tun")
    guest.run("cd /tmp", "mkdir upper work root",
              "mount -t overlay -o lowerdir=/,upperdir=upper,workdir=work overlay root", "cd root",
              "mount --rbind /dev dev", "mount -t proc proc proc", "mount -t sysfs sys sys",
              "mount -t tmpfs empty var/lib/dpkg", "mount -t tmpfs empty etc",
              "cp -L /etc/passwd /etc/group /etc/os-release /etc/ld.so.cache etc",
              "echo 0123456789abcdef0123456789abcdef >etc/machine-id",
              f"chroot . dpkg --force-depends -i {package}")
    units = "etc/systemd/system"  # nothing but magd and the journal is to start
    guest.run(f"mkdir -p old {units}/sysinit.target.wants", f"echo [Unit] >{units}/sysinit.target",
              "for unit in $(ls /lib/systemd/system/sysinit.target.wants | grep -v journald); "
              f"do ln -s /dev/null {units}/sysinit.target.wants/$unit; done")
    guest.run("{ unshare -mpf sh -c 'pivot_root . old; mount -t proc proc /proc; container=lab "
              "exec /lib/systemd/systemd --unit=sysinit.target --log-target=null' "
              ">/tmp/log 2>&1 & }", "boot=$!",
              'inside() { nsenter -m -p -t $(cat /proc/$boot/task/$boot/children) "$@" | cat; }',
              "until inside systemctl is-system-running 2>&1 | grep -qE 'running|degraded'; "
              "do kill -0 $boot || break; sleep 1; done", "cat /tmp/log", "kill -0 $boot",
              "stty -F /dev/ttyS0 -echo")


def test_the_service_waits_for_a_config_and_keeps_sessions_over_a_restart(ebpf_lab, packages):
    lab = ebpf_lab
    lma = lab.lma(timestamp_window="1m")
    config = lab.file("magd.yaml", (ROOT / "conf/examples/basic.yaml").read_text()
                      .replace("wlan0", "eth1") + "user: magd\ndatapath: ebpf\n")
    guest = Guest(lab)
    boot_systemd(guest, next(packages.glob("magd_*.deb")))

    def after(action, *names):
        shown = guest.run(f"inside systemctl {action} magd", "inside systemctl show magd "
                          + " ".join(f"-p {name}" for name in ("ActiveState", *names)))
        return dict(line.split("=") for line in shown.split("\n") if line.count("=") == 1)

    guest.run("ip addr add 2001:db8:c::77/64 dev eth0")
    assert after("start")["ActiveState"] == "inactive"
    guest.run(f"cp {config} /tmp/root/etc/magd/")
    first = after("start", "MainPID", "WatchdogTimestampMonotonic")
    assert first["ActiveState"] == "active"
    assert first["WatchdogTimestampMonotonic"] != "0"
    device = lab.device()
    device.roam("ap2")
    assert device.online().ns.pings(SERVER4)
    registrations = lma.count("pbu_accepted")
    assert after("reload", "MainPID", "ReloadResult").items() >= {
        "MainPID": first["MainPID"], "ReloadResult": "success"}.items()
    assert after("restart", "MainPID")["MainPID"] not in ("0", first["MainPID"])
    counters = json.loads(guest.run("inside magctl --json counters"))
    assert counters["store_restored"] == 1
    assert counters["kernel_up_packets"] > 0
    assert device.ns.pings(SERVER4)
    assert lma.count("pbu_accepted") == registrations
    assert after("stop", "Result") == {"ActiveState": "inactive", "Result": "success"}
    assert lma.sessions(state="bound") == []
