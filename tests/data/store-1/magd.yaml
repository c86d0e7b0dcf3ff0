# The configuration under which the release wrote sessions.db. Later builds must still accept it.
access:
  - {interface: wlan0, admit: hostapd, hostapd: /run/hostapd}
  - {interface: wlan1, admit: radius, vlans: [10]}
  - {interface: wlan2, admit: open, realm: lab.example}
  - eogre: {sources: [192.0.2.3]}
    admit: listed
    stations:
      - {mac: "02:00:00:00:00:05", nai: camera@example.net, ipv4: 10.45.9.9}

radius:
  accounting: {listen: 127.0.0.1:1813}
  authentication:
    listen: 127.0.0.1:1812
    servers: [{address: 127.0.0.1:11812, secret_file: secret}]
  clients: [{address: 127.0.0.1, secret_file: secret}]

gateways: [{name: pgw, address: 2001:db8:c::2}]
apns:
  - {name: internet, gateways: [pgw]}
  - {name: ims, gateways: [pgw]}
