# One trunk from a controller carries subscribers, staff and guests. Staff get the APN "corp".
# Guests need no login, and their traffic leaves by this host.
access:
  - interface: wlan0
    admit: radius
    vlans: [0, 100-199]
    apns: [internet, local]
    policies:
      - ssids: [staff]
        apns: [corp]
      - ssids: [guest]
        vlans: 200-209
        admit: open
        realm: guest.example.net
        offload: always

radius:
  accounting: {listen: 127.0.0.1:1813}
  clients: [{address: 127.0.0.1, secret_file: controller.secret}]

gateways: [{name: pgw, address: 2001:db8:c::2}]

apns:
  - name: internet
    gateways: [pgw]
  - name: corp
    gateways: [pgw]
  - name: local
    dns: [203.0.113.53]
    offload: {interface: offload0, ipv4_pool: 100.64.0.0/24, ipv6_pool: fd00:64::/48}
