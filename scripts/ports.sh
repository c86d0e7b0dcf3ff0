# Builds for other machines and C libraries, from Debian's packages. ./run sources this.
# shellcheck shell=bash

# unpack_sysroot PORT SYSROOT unpacks the packages for that architecture into a folder, and does not
# install them. For musl the libraries are this machine's own, without glibc.
unpack_sysroot() {
	local port=$1
	local sysroot=$2
	local architecture=$port
	local state=$sysroot.apt # apt's own lists and cache, so that the machine's stay as they are
	local package apt target link
	if [[ -d $sysroot ]]; then
		return 0
	fi
	if [[ $port == musl ]]; then
		architecture=$(dpkg --print-architecture)
	fi
	echo "Fetching the libraries for $port"
	rm -rf "$state"
	mkdir -p "$state"/{lists/partial,archives/partial,root}
	apt=(apt-get -qq -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
		-o "Dir::State::Lists=$state/lists" -o Dir::State::Status=/dev/null -o "Dir::Cache=$state"
		-o Acquire::Languages=none -o Debug::NoLocking=true -o APT::Sandbox::User=root)
	"${apt[@]}" update
	"${apt[@]}" -y --download-only --no-install-recommends install libc6-dev libbsd-dev \
		"${LIBRARY_PACKAGES[@]}" >/dev/null
	for package in "$state"/archives/*.deb; do
		if [[ $port == musl && $package == */libc6* ]]; then
			continue
		fi
		dpkg-deb -x "$package" "$state/root"
	done
	# A link to an absolute path would lead out of the folder.
	find "$state/root" -type l -lname '/*' -printf '%l %p\n' | while read -r target link; do
		ln -sfnr "$state/root$target" "$link"
	done
	mv "$state/root" "$sysroot"
	rm -r "$state"
}

# cross_machine SYSROOT CPU ENDIAN prints the part of Meson's cross file that all ports share.
cross_machine() {
	local sysroot=$1
	local cpu=$2
	local endian=$3
	cat <<EOF
[properties]
needs_exe_wrapper = true
sys_root = '$sysroot'
pkg_config_libdir = ['$sysroot/usr/lib/$cpu-linux-gnu/pkgconfig', '$sysroot/usr/share/pkgconfig']
[host_machine]
system = 'linux'
cpu_family = '$cpu'
cpu = '$cpu'
endian = '$endian'
EOF
}

# qemu_cross_file SYSROOT CPU ENDIAN prints the cross file for a machine that qemu-user emulates.
qemu_cross_file() {
	local sysroot=$1
	local cpu=$2
	local triplet=$cpu-linux-gnu
	cross_machine "$@"
	cat <<EOF
[binaries]
c = '$triplet-gcc'
ar = '$triplet-ar'
pkgconfig = 'pkg-config'
exe_wrapper = ['qemu-$cpu', '-L', '$sysroot']
[built-in options]
c_args = ['--sysroot=$sysroot']
c_link_args = ['--sysroot=$sysroot',
  '-Wl,-rpath-link=$sysroot/lib/$triplet:$sysroot/usr/lib/$triplet']
EOF
}

# musl_cross_file SYSROOT SOURCE prints the cross file for musl.
# Debian builds no library against musl. Those for glibc run on it, given a few more functions.
# These take the name of glibc's loader, which some of the libraries ask for.
musl_cross_file() {
	local sysroot=$1
	local source=$2
	local triplet extras
	triplet=$(cc -print-multiarch)
	extras=$sysroot/usr/lib/$triplet/$(ldd /bin/sh | grep -o 'ld-linux[^ ]*' | head -1)
	musl-gcc -shared -fPIC -O2 -o "$extras" "$source/tests/ports/glibc_extras.c"
	cross_machine "$sysroot" "${triplet%%-*}" little
	cat <<EOF
[binaries]
c = 'musl-gcc'
ar = 'ar'
pkgconfig = 'pkg-config'
exe_wrapper = 'env'
[built-in options]
c_args = ['-idirafter$sysroot/usr/include', '-idirafter$sysroot/usr/include/$triplet']
c_link_args = ['-L$sysroot/usr/lib/$triplet', '-Wl,--allow-shlib-undefined',
  '-Wl,--disable-new-dtags,-rpath=$sysroot/usr/lib/$triplet:$sysroot/lib/$triplet',
  '-Wl,--no-as-needed,$extras,--as-needed']
EOF
}

# prepare_port PORT FOLDER SOURCE leaves FOLDER/cross.ini for Meson.
prepare_port() {
	local port=$1
	local folder=$2
	local source=$3
	local sysroot=$folder/sysroot
	mkdir -p "$folder"
	unpack_sysroot "$port" "$sysroot"
	case $port in
	musl) musl_cross_file "$sysroot" "$source" ;;
	arm64) qemu_cross_file "$sysroot" aarch64 little ;;
	s390x) qemu_cross_file "$sysroot" s390x big ;;
	esac >"$folder/cross.ini"
}
