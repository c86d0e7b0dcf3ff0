# magd serves any station on wlan0, and registers it with one PDN-GW. It relays DHCPv4 through the
# tunnel to a server behind that PDN-GW. To try this against lma-stub, use lma-basic.yaml.
access:
  - interface: wlan0
    admit: open
    realm: wlan.example.org

gateways:
  - name: pgw
    address: 2001:db8:c::2

apns:
  - name: internet
    gateways: [pgw]
    ipv4:
      servers: [198.51.100.1]
