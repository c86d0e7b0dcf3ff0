# The PDN-GW and the accounting server are given by name. When a name's address changes, new
# sessions go to the new address.
access: [{interface: wlan0, admit: open}]
gateways: [{name: pgw, address: pgw.example.net}]
apns: [{name: internet, gateways: [pgw]}]

radius:
  accounting:
    servers: [{address: "aaa.example.net:1813", secret_file: aaa.secret}]
