# A station gets IPv6 when it attaches, but an IPv4 address only when it runs DHCP.
access: [{interface: wlan0, admit: open}]
gateways: [{name: pgw, address: 2001:db8:c::2}]

apns:
  - name: internet
    gateways: [pgw]
    ipv4:
      deferred: true
      servers: [198.51.100.1]
