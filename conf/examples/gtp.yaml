# magd reaches the PDN-GW by GTP instead of PMIP, and serves DHCP itself. GTP knows a subscriber
# only by an IMSI. Here each is listed; it can also come from a SIM's login or the AAA server.
access:
  - interface: wlan0
    admit: listed
    realm: example.net
    stations:
      - {mac: "02:00:00:00:00:01", imsi: "001010000000001"}

gateways:
  - name: pgw
    address: 192.0.2.2
    protocol: gtp
    serving_network: "00101"
    gtp:
      form: s2a
      ambr: {up: 20Mbit, down: 100Mbit}

apns:
  - name: internet
    gateways: [pgw]
    ipv4:
      router: 10.45.0.1/16 # unless the PDN-GW names one
