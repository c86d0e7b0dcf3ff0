# lma-stub gets a station's addresses from the DHCP servers behind it, before it answers magd.
mags: [2001:db8:c::/64]

apns:
  - name: internet
    interface: pdn0
    ipv4: {pool: 10.45.0.0/16, allocation: dhcp, servers: [198.51.100.80]}
    ipv6: {pool: 2001:db8:100::/40, allocation: dhcp, servers: [2001:db8:d::80]}
