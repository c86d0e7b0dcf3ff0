# shellcheck shell=bash
# For magd-demo: attaches unmodified clients, and roams one between two gateways.
#
#   laptop, phone ── air ── mag1, mag2 ══ pgw (lma-stub) ── server

: "${lab:?}" "${datapath:?}" "${protocol:?}" # from magd-demo

build_lab() {
	local name
	add_namespaces laptop phone mag1 mag2
	wire_wlan_gateway 1
	wire_wlan_gateway 2
	for name in laptop phone; do
		add_veth "$name" wlan0 air "$name" ap1
	done
	ip -n laptop link set wlan0 address 02:00:00:00:00:01
	ip -n phone link set wlan0 address 02:00:00:00:00:02
}

write_files() {
	local n admission='admit: open' dhcp='servers: [198.51.100.1]'
	write_common_files
	# GTP knows a subscriber only by an IMSI, and has the gateway serve DHCP itself.
	if [[ $protocol == gtp ]]; then
		admission="admit: listed, subscribers_file: $lab/subscribers.csv" dhcp='dhcp: server'
		cat >"$lab/subscribers.csv" <<EOF
mac,nai,imsi
02:00:00:00:00:01,laptop@lab.example,001010000000001
02:00:00:00:00:02,phone@lab.example,001010000000002
EOF
	fi
	for n in 1 2; do
		cat >"$lab/mag$n.yaml" <<EOF
control_socket: $lab/mag$n.sock
state_dir: $lab/mag$n
datapath: $datapath
access:
  - {interface: wlan0, $admission, realm: lab.example}
gateways:
  - {name: pgw, address: 2001:db8:c::2, protocol: $protocol}
apns:
  - {name: internet, gateways: [pgw], ipv4: {$dhcp}}
  - {name: ims, gateways: [pgw], pdn_type: ipv4}
EOF
	done
}

has_routes() { [[ $(ip -n "$1" -4 route show default) && $(ip -n "$1" -6 route show default) ]]; }
has_ipv4() { [[ $(ip -n "$1" -4 route show default) ]]; }

attach_laptop() {
	start trace mag1 magctl -s "$lab/mag1.sock" trace 02:00:00:00:00:01
	await "the trace" grep -q listening "$lab/trace.log"
	ip -n laptop link set wlan0 up
	start_dhclient laptop
	await "the laptop's addresses" has_routes laptop
	await "the trace's end" grep -q '|<------|.*ACK' "$lab/trace.log"
	echo '$ magctl trace 02:00:00:00:00:01'
	grep -v -e listening -e 'protocol 58' -e 'drop_link_chatter$' "$lab/trace.log"
}

attach_phone() {
	ip -n phone link set wlan0 up
	# Option 224 is 3GPP-Service. Its sub-option 1 names the APN: 3 octets, "ims".
	start udhcpc phone busybox udhcpc -f -i wlan0 -s "$lab/hook" -x 224:0103696d73
	await "the phone's address" has_ipv4 phone
	ctl mag1 sessions
}

has_bearer() { [[ $(magctl -s "$lab/pgw.sock" --json sessions) == *'"active"'* ]]; }

add_bearer() {
	ctl pgw bearer 001010000000001 --filter protocol=1
	await "the bearer" has_bearer
	reach laptop 198.51.100.80
	ctl mag2 show 02:00:00:00:00:01
}

roam() {
	start transfer laptop iperf3 --client 198.51.100.80 --time 2 --interval 0.5 --forceflush
	await "the transfer" grep -q 'bits/sec' "$lab/transfer.log"
	ip -n air link set laptop master ap2
	echo "The laptop is now at mag2, in the middle of a TCP transfer."
	await "the transfer's end" grep -q -e receiver -e error "$lab/transfer.log"
	finish transfer || die "the transfer broke"
	awk '/bits\/sec/ && !/sender|receiver/ {print "  " $3 " s  " $7, $8}' "$lab/transfer.log"
	ctl mag2 sessions
	reach laptop 2001:db8:d::80
}

print_hints() {
	cat <<EOF
The namespaces are laptop, phone, air, mag1, mag2, pgw and server; files are in $lab. Try:
  magctl -s $lab/mag2.sock show 02:00:00:00:00:01
  ip netns exec laptop ping 198.51.100.80
  ip -n air link set laptop master ap1
EOF
}

play_story() {
	step "Building the lab: laptop, phone -- mag1, mag2 == pgw -- server"
	build_lab
	write_files
	start_capture mag1 core0 wlan0
	start_daemons mag1 mag2
	step "The laptop joins, with dhclient and the kernel's SLAAC"
	attach_laptop
	step "The phone joins with udhcpc, and names the APN ims in the 3GPP-Service option"
	attach_phone
	step "Traffic through the tunnel"
	reach laptop 198.51.100.80
	reach laptop 2001:db8:d::80
	reach phone 198.51.100.80
	step "The laptop roams, and keeps its addresses without running DHCP"
	roam
	if [[ $protocol == gtp ]]; then
		step "The PDN-GW gives the laptop's IPv4 pings a dedicated bearer"
		add_bearer
	fi
}
