# A station that asks for offload (NSO) in DHCP gets a local address, and its traffic leaves by this
# host's uplink. All others go to the PDN-GW. offload-nat.nft has the NAT rules.
access: [{interface: wlan0, admit: open}]
gateways: [{name: pgw, address: 2001:db8:c::2}]

apns:
  - name: internet
    gateways: [pgw]
  - name: local
    dns: [203.0.113.53]
    offload:
      interface: offload0
      ipv4_pool: 100.64.0.0/24
      ipv6_pool: fd00:64::/48
