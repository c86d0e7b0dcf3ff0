# The Debian packages that each task of ./run needs, and how they are fetched.
# shellcheck shell=bash disable=SC2034

LIBRARY_PACKAGES=(libbpf-dev libc-ares-dev libcmocka-dev libev-dev libjansson-dev
	libmicrohttpd-dev libmnl-dev libsqlite3-dev libssl-dev libxxhash-dev libyaml-dev)
BUILD_PACKAGES=(gcc libc6-dev meson ninja-build pkg-config clang "${LIBRARY_PACKAGES[@]}")
DEMO_PACKAGES=(busybox-static iperf3 iproute2 iputils-ping isc-dhcp-client wireshark-common)
TEST_PACKAGES=(dhcpcd-base dnsmasq-base ethtool libclang-rt-dev libfaketime nftables
	python3-pytest python3-pytest-xdist python3-scapy python3-yaml tshark)
WIFI_PACKAGES=(busybox-static cpio hostapd iproute2 iputils-ping iw kmod openssl python3-scapy
	python3-yaml qemu-system-x86 wpasupplicant)
INTEROP_PACKAGES=(freeradius freeradius-utils git kea-dhcp4-server kea-dhcp6-server
	prometheus strongswan-charon strongswan-swanctl libstrongswan-standard-plugins systemd
	"${WIFI_PACKAGES[@]}")
BENCH_PACKAGES=(kea-admin kea-dhcp4-server openvswitch-switch)
PORT_PACKAGES=(gcc-aarch64-linux-gnu gcc-s390x-linux-gnu musl-tools qemu-user)
LINT_PACKAGES=(clang-format clang-tidy flake8 git shellcheck)
COVERAGE_PACKAGES=(gcovr python3-pytest)
PACKAGING_PACKAGES=(build-essential debhelper git lintian)

as_root() {
	if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

is_installed() {
	[[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]] ||
		{ [[ $1 == busybox-static ]] && command -v busybox >/dev/null; }
}

services() {
	find /etc/systemd/system -path '*/multi-user.target.wants/*' -printf '%f\n' 2>/dev/null | sort
}

# The tests start their own servers, so those that come with a package are not started or enabled.
install_packages() {
	local missing=() name before policy=/usr/sbin/policy-rc.d own_policy='' status=0
	for name in "$@"; do
		is_installed "$name" || missing+=("$name")
	done
	((${#missing[@]})) || return 0
	echo "Installing ${missing[*]}"
	before=$(services) || true
	if [[ ! -e $policy ]]; then
		own_policy=yes
		printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin "$policy"
	fi
	trap : INT # so that Ctrl-C ends apt, and the policy is still removed
	as_root apt-get -qq update &&
		as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -y --no-install-recommends \
			install "${missing[@]}" >/dev/null || status=$?
	[[ ! $own_policy ]] || as_root rm "$policy"
	trap - INT
	for name in $(comm -13 <(echo "$before") <(services)); do
		as_root rm -f "/etc/systemd/system/multi-user.target.wants/$name"
	done
	return "$status"
}

# Debian's own kernel, for the guest. It is unpacked, not installed.
unpack_guest_packages() {
	local kernel
	[[ ! -d $1/boot ]] || return 0
	as_root apt-get -qq update
	kernel=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ {print $2}')
	echo "Fetching $kernel"
	mkdir -p "$1"
	(cd "$1" && apt-get -qq -o APT::Sandbox::User=root download "$kernel" &&
		dpkg-deb -x "$kernel"_*.deb . && rm "$kernel"_*.deb)
	depmod -b "$1" "${kernel#linux-image-}"
}
