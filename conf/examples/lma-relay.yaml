# lma-stub passes the stations' own DHCP on to the servers behind it.
# For magd, use dhcp-end-to-end.yaml or dhcpv6-stateful.yaml.
mags: [2001:db8:c::/64]

apns:
  - name: internet
    interface: pdn0
    ipv4:
      pool: 10.45.0.0/16
      allocation: relay
      servers: [198.51.100.80]
      relay_addresses: [10.45.255.1]
    ipv6: {pool: 2001:db8:100::/40, allocation: relay, servers: [2001:db8:d::80]}
