# A DHCP server behind the PDN-GW chooses the IPv4 address, and magd then registers that address.
# For lma-stub, use lma-relay.yaml.
access: [{interface: wlan0, admit: open}]
gateways: [{name: pgw, address: 2001:db8:c::2}]

apns:
  - name: internet
    gateways: [pgw]
    ipv4:
      dhcp: end-to-end
      servers: [198.51.100.80]
      relay_address: 10.45.255.1   # in the subnet that the server hands out
