# The Debian packages that each task of ./run needs, and how they are fetched.
# shellcheck shell=bash disable=SC2034

LIBRARY_PACKAGES=(libbpf-dev libc-ares-dev libcmocka-dev libev-dev libjansson-dev
	libmicrohttpd-dev libmnl-dev libsqlite3-dev libssl-dev libxxhash-dev libyaml-dev)
BUILD_PACKAGES=(gcc libc6-dev meson ninja-build pkg-config clang "${LIBRARY_PACKAGES[@]}")
DEMO_PACKAGES=(busybox-static iperf3 iproute2 iputils-ping isc-dhcp-client wireshark-common)
PYTEST_PACKAGES=(python3-pytest python3-pytest-xdist)
TEST_PACKAGES=(dhcpcd-base dnsmasq-base ethtool groff-base libclang-rt-dev libfaketime nftables
	python3-scapy python3-yaml tshark "${PYTEST_PACKAGES[@]}")
WIFI_PACKAGES=(busybox-static cpio hostapd iproute2 iputils-ping iw kmod openssl python3-scapy
	python3-yaml qemu-system-x86 wpasupplicant)
INTEROP_PACKAGES=(freeradius freeradius-utils git kea-dhcp4-server kea-dhcp6-server
	prometheus strongswan-charon strongswan-swanctl libstrongswan-standard-plugins systemd
	"${WIFI_PACKAGES[@]}")
BENCH_PACKAGES=(kea-admin kea-dhcp4-server openvswitch-switch)
PORT_PACKAGES=(gcc-aarch64-linux-gnu gcc-s390x-linux-gnu musl-tools qemu-user)
LINT_PACKAGES=(clang-format clang-tidy flake8 git mypy shellcheck)
COVERAGE_PACKAGES=(gcovr python3-pytest)
PACKAGING_PACKAGES=(build-essential debhelper git lintian)

as_root() {
	if ((EUID == 0)); then
		"$@"
	else
		sudo "$@"
	fi
}

is_installed() {
	# Any busybox will do, and installing the static one would remove the other.
	if [[ $1 == busybox-static ]] && command -v busybox >/dev/null; then
		return 0
	fi
	[[ $(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null) == installed ]]
}

# The names of the services that start at boot. A machine without systemd has none.
enabled_services() {
	{ find /etc/systemd/system -path '*/multi-user.target.wants/*' -printf '%f\n' 2>/dev/null || true; } |
		sort
}

apt_install() {
	as_root apt-get -qq update || return
	as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -y --no-install-recommends \
		install "$@" >/dev/null
}

# Debian starts no service for a package while policy-rc.d exits with 101. A policy that the machine
# already has is left to decide.
install_without_starting() {
	local policy=/usr/sbin/policy-rc.d
	local status=0
	if [[ -e $policy ]]; then
		apt_install "$@" || status=$?
		return "$status"
	fi
	printf '#!/bin/sh\nexit 101\n' | as_root install -m 755 /dev/stdin "$policy" || return
	trap : INT # so that Ctrl-C ends apt, and the policy is still removed
	apt_install "$@" || status=$?
	as_root rm "$policy" || status=$?
	trap - INT
	return "$status"
}

# Installs those of the packages that are missing, and needs root only then. The tests start their
# own servers, so those that come with a package are not started or enabled.
install_packages() {
	local name enabled_before
	local missing=()
	local status=0
	for name in "$@"; do
		if ! is_installed "$name"; then
			missing+=("$name")
		fi
	done
	if ((${#missing[@]} == 0)); then
		return 0
	fi
	echo "Installing ${missing[*]}"
	enabled_before=$(enabled_services)
	install_without_starting "${missing[@]}" || status=$?
	for name in $(comm -13 <(echo "$enabled_before") <(enabled_services)); do
		as_root rm -f "/etc/systemd/system/multi-user.target.wants/$name"
	done
	return "$status"
}

# unpack_guest_packages FOLDER gets Debian's own kernel for the guest. It is unpacked, not installed.
unpack_guest_packages() {
	local folder=$1
	local kernel
	if [[ -d $folder/boot ]]; then
		return 0
	fi
	as_root apt-get -qq update
	kernel=$(apt-cache depends linux-image-amd64 | awk '/Depends: linux-image/ {print $2}')
	echo "Fetching $kernel"
	mkdir -p "$folder"
	(
		cd "$folder" || exit
		apt-get -qq -o APT::Sandbox::User=root download "$kernel"
		dpkg-deb -x "$kernel"_*.deb .
		rm "$kernel"_*.deb
	)
	depmod -b "$folder" "${kernel#linux-image-}"
}
