# The primary PDN-GW is reached over IPv6, with signed messages. The standby is reached over IPv4,
# and knows no 3GPP options. It takes over when the primary misses its heartbeats.
access: [{interface: wlan0, admit: open}]

gateways:
  - name: primary
    address: 2001:db8:c::2
    heartbeat_interval: 30s
    auth:
      spi: 256
      key_file: pmip.key   # 32 hex digits
  - name: standby
    address: 192.0.2.3
    priority: 2
    encoding: ietf

apns: [{name: internet, gateways: [primary, standby]}]

metrics:
  listen: 127.0.0.1:9436
