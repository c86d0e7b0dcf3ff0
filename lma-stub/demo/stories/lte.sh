# shellcheck shell=bash
# For magd-demo: a phone moves from LTE to Wi-Fi and back, and keeps its addresses and its download.
#
#         ┌─ lte0 ─── ran (magd-mme) ── sgw ══╗
#   phone ┤                                   ╠═ pgw (lma-stub) ── server
#         └─ wlan0 ── air ───────────── mag1 ═╝

: "${lab:?}" "${datapath:?}" # from magd-demo

imsi=001010000000001
download_port=40000
probes_per_second=1000
commands_given=0
phone_ipv4='' phone_prefix='' # as they were at first

build_lab() {
	add_namespaces phone ran sgw mag1
	wire_wlan_gateway 1
	join_core sgw 2
	add_veth ran eth0 sgw ran0
	address ran eth0 203.0.113.2/24 2001:db8:e::2/64
	address sgw ran0 203.0.113.1/24 2001:db8:e::1/64
	ip -n ran addr add 203.0.113.3/24 dev eth0
	# Downlink moves a moment after uplink, so for that long it comes in by the other interface.
	at phone sh -c 'echo 0 | tee /proc/sys/net/ipv4/conf/*/rp_filter >/dev/null'
	add_veth phone wlan0 air phone ap1
	ip -n phone link set wlan0 address 02:00:00:00:00:02
}

# write_gateway NAME ACCESS
write_gateway() {
	cat >"$lab/$1.yaml" <<EOF
control_socket: $lab/$1.sock
state_dir: $lab/$1
datapath: $datapath
access:
  - $2
gateways:
  - {name: pgw, address: 2001:db8:c::2}
apns:
  - {name: internet, gateways: [pgw]}
EOF
}

# The IMSI gives the phone the same NAI on both accesses, as EAP-AKA would.
write_files() {
	write_common_files
	printf 'mac,imsi\n02:00:00:00:00:02,%s\n' "$imsi" >"$lab/subscribers.csv"
	write_gateway sgw "s11: {listen: 203.0.113.1, mmes: [203.0.113.2/32]}"
	write_gateway mag1 "{interface: wlan0, admit: listed, subscribers_file: $lab/subscribers.csv}"
}

# The MME and the eNodeB

# It holds its own pipe open for writing too, and so never comes to the end of its commands. It
# stands for other hardware, and so must not wait for a core behind the gateways.
start_mme() {
	mkfifo "$lab/mme.in"
	start mme ran nice -n -15 sh -c "exec magd-mme --sgw 203.0.113.1 --pgw 2001:db8:c::2 \
		--imsi $imsi --tun lte0 --netns phone <>$lab/mme.in"
	await "magd-mme" ip -n phone link show lte0
}

has_all_results() { (($(grep -c '"command"' "$lab/mme.log") >= commands_given)); }

# tell_mme COMMAND... waits until it has been carried out.
tell_mme() {
	local result
	echo "$*" >"$lab/mme.in"
	commands_given=$((commands_given + 1))
	await "the result of $*" has_all_results
	result=$(grep '"command"' "$lab/mme.log" | tail -n 1)
	[[ $result != *'"error"'* ]] || die "$* failed: $result"
	echo "magd-mme: $*"
}

# The phone

# ipv4_on INTERFACE and prefix_on INTERFACE print nothing if it has none.
ipv4_on() { ip -n phone -4 -oneline addr show dev "$1" | sed -n 's|.* inet \([0-9.]*\)/.*|\1|p'; }

prefix_on() {
	ip -n phone -6 -oneline addr show dev "$1" scope global -tentative |
		sed -n '1s|.* inet6 \(\([0-9a-f]*:\)\{4\}\).*|\1:/64|p'
}

has_addresses() { [[ $(ipv4_on "$1") && $(prefix_on "$1") ]]; }

# check_addresses INTERFACE ORIGIN
check_addresses() {
	local ipv4 prefix
	await "the addresses of $1" has_addresses "$1"
	ipv4=$(ipv4_on "$1") prefix=$(prefix_on "$1")
	echo "phone: $1 has $ipv4 from $2, and $prefix from a Router Advertisement"
	: "${phone_ipv4:=$ipv4}" "${phone_prefix:=$prefix}"
	[[ $ipv4 == "$phone_ipv4" && $prefix == "$phone_prefix" ]] || die "the addresses have changed"
	reach phone 2001:db8:d::80
}

# This route is the phone's choice of access. The default routes that it learns never replace it.
send_by() { ip -n phone route replace 198.51.100.0/24 dev "$1" src "$phone_ipv4"; }

# ipv6 INTERFACE on|off
ipv6() {
	local is_disabled=0
	[[ $2 == on ]] || is_disabled=1
	at phone sh -c "echo $is_disabled >/proc/sys/net/ipv6/conf/$1/disable_ipv6"
}

# Prints nothing if the connection has gone.
bytes_downloaded() {
	at phone ss -Htni state established "sport = $download_port" |
		sed -n 's/.*bytes_received:\([0-9]*\).*/\1/p'
}

has_downloaded() { (($(bytes_downloaded) + 0 >= $1)); }

await_download() { await "the download" has_downloaded $(($(bytes_downloaded) + 2000000)); }

show_download() {
	await_download
	echo "phone: the download on port $download_port is at $(($(bytes_downloaded) / 1000000)) MB"
}

# The measurement

start_probes() {
	local options=(--rate "$probes_per_second" --seconds 600)
	rm -f "$lab/probe-server.log"
	start probe-server server magd-load stream --listen "${options[@]}"
	await "the server's probe" grep -q listening "$lab/probe-server.log"
	start probe-phone phone magd-load stream --server 198.51.100.80 "${options[@]}"
	await_download
}

# probe_result END NAME
probe_result() { sed -n "s/.*\"$2\": \([0-9]*\).*/\1/p" "$lab/probe-$1.log"; }

# report_direction NAME SENDER RECEIVER
report_direction() {
	local sent received gap_us
	sent=$(probe_result "$2" sent)
	received=$(probe_result "$3" received)
	gap_us=$(probe_result "$3" longest_gap_us)
	printf '%-9s %d of %d probes lost, longest gap %d.%d ms\n' "$1:" $((sent - received)) "$sent" \
		$((gap_us / 1000)) $((gap_us % 1000 / 100))
}

report_probes() {
	stop probe-phone probe-server || die "no probe came through"
	report_direction uplink phone server
	report_direction downlink server phone
}

# The story

attach_on_lte() {
	tell_mme attach
	check_addresses lte0 "the MME"
	send_by lte0
	ctl sgw sessions
	start download phone iperf3 --client 198.51.100.80 --reverse --bitrate 50M --time 600 \
		--cport "$download_port"
	show_download
}

has_carrier() { [[ $(bridge -n air link show dev phone) == *forwarding* ]]; }

# The PDN-GW takes uplink from one access at a time, so the phone must move its own before it says
# anything else there. Its kernel holds the uplink during ARP, which is what starts the handover.
move_to_wifi() {
	start_probes
	ipv6 wlan0 off
	ip -n phone link set wlan0 up
	await "the association" has_carrier
	send_by wlan0
	start_dhclient phone
	await "the end of the bearer" grep -q '"event": "detached"' "$lab/mme.log"
	echo "magd-mme: the Serving GW has deleted the bearer"
	ipv6 lte0 off
	ipv6 wlan0 on
	check_addresses wlan0 DHCP
	show_download
	report_probes
	ctl mag1 sessions
}

has_no_session() { [[ $(magctl -s "$lab/$1.sock" --json sessions) != *'"bound"'* ]]; }

# magd-mme holds the uplink until the bearer is there, as a modem does.
move_to_lte() {
	start_probes
	ipv6 lte0 on
	send_by lte0
	tell_mme attach handover
	await "the end of the binding on Wi-Fi" has_no_session mag1
	stop dhclient || true
	ip -n phone link set wlan0 down
	check_addresses lte0 "the MME"
	show_download
	report_probes
	ctl sgw sessions
}

print_hints() {
	cat <<EOF
The namespaces are phone, ran, sgw, air, mag1, pgw and server; files are in $lab. Try:
  echo idle >$lab/mme.in
  ip netns exec server ping -c 1 $phone_ipv4
  echo handover 203.0.113.3 >$lab/mme.in
  tail $lab/mme.log
  magctl -s $lab/sgw.sock show $imsi
EOF
}

play_story() {
	step "Building the lab: phone -- (ran -- sgw), (air -- mag1) == pgw -- server"
	build_lab
	write_files
	start_capture sgw core0 ran0
	start_daemons sgw mag1
	start_mme
	step "The phone attaches on LTE, and starts a download"
	attach_on_lte
	step "It moves to Wi-Fi, while $probes_per_second numbered probes a second go each way"
	move_to_wifi
	step "It moves back to LTE"
	move_to_lte
	stop download || true
}
