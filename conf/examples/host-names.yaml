# A PDN-GW and an accounting server by name. New sessions follow a change of address.
access: [{interface: wlan0, admit: open}]
gateways: [{name: pgw, address: pgw.example.net}]
apns: [{name: internet, gateways: [pgw]}]

radius:
  accounting:
    servers: [{address: "aaa.example.net:1813", secret_file: aaa.secret}]
