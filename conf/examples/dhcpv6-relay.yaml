# Stations form their IPv6 addresses by SLAAC. magd relays their stateless DHCPv6 through the tunnel.
access: [{interface: wlan0, admit: open}]
gateways: [{name: pgw, address: 2001:db8:c::2}]

apns:
  - name: internet
    gateways: [pgw]
    ipv6:
      dhcp: relay
      servers: [2001:db8:d::1]
