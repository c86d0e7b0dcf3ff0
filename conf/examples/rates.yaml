# Each connection gets 20 Mbit/s up and 100 Mbit/s down, and a guest's a tenth of that. An AAA server
# can replace these for a subscriber, and the core can lower them: see docs/rates.md.
access:
  - interface: wlan0
    admit: open
    apns: [internet, guests]

gateways: [{name: pgw, address: 2001:db8:c::2}]

apns:
  - name: internet
    gateways: [pgw]
    rate_limit: {up: 20Mbit, down: 100Mbit}
  - name: guests
    rate_limit: {up: 2Mbit, down: 10Mbit}
    dns: [203.0.113.53]
    offload: {interface: offload0, ipv4_pool: 100.64.0.0/24}
