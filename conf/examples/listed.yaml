# magd serves only the listed devices. Each can have its own identity, APNs and static addresses.
access:
  - interface: wlan0
    admit: listed
    stations:
      - mac: 02:00:00:00:00:01
        nai: camera@example.net
        apns: [internet]
        ipv4: 10.45.9.9
        ipv6_prefix: 2001:db8:100:99::/64

gateways: [{name: pgw, address: 2001:db8:c::2}]
apns: [{name: internet, gateways: [pgw]}]
