# lma-stub assigns addresses from its own pools, and answers the DHCP that magd relays to it.
control_socket: /run/lma-stub.sock
mags: [2001:db8:c::/64, 192.0.2.0/24]

apns:
  - name: internet
    interface: pdn0
    dns: [198.51.100.53, 2001:db8:d::53]
    ipv4: 10.45.0.0/16
    ipv6: 2001:db8:100::/40
