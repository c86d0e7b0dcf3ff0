# Access points send their stations' frames to magd in Ethernet over GRE, untagged or on VLAN 10.
access:
  - eogre:
      sources: [192.0.2.0/24, 2001:db8:c::/64]
    vlans: [0, 10]
    admit: open

gateways: [{name: pgw, address: 2001:db8:c::2}]
apns: [{name: internet, gateways: [pgw]}]
