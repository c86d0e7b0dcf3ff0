# A DHCPv6 server behind the PDN-GW chooses the IPv6 address, and magd then registers that address.
# For lma-stub, use lma-relay.yaml.
access: [{interface: wlan0, admit: open}]
gateways: [{name: pgw, address: 2001:db8:c::2}]

apns:
  - name: internet
    gateways: [pgw]
    pdn_type: ipv6
    ipv6:
      dhcp: stateful
      servers: [2001:db8:d::80]
      relay_address: 2001:db8:100::1   # in the subnet that the server hands out
