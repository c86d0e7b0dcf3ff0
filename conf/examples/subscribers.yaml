# magd serves only the devices in subscribers.csv. `magctl reload` reads that file again.
access:
  - interface: wlan0
    admit: listed
    realm: example.net
    subscribers_file: subscribers.csv

gateways: [{name: pgw, address: 2001:db8:c::2}]

apns:
  - name: internet
    gateways: [pgw]
  - name: local
    offload: {interface: offload0, ipv4_pool: 100.64.0.0/24}
