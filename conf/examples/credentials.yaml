# magd sends a user name and CHAP credentials with each registration, for the network behind the
# PDN-GW to check. 3GPP calls this non-transparent access. For lma-stub, use lma-radius.yaml.
access: [{interface: wlan0, admit: open}]
gateways: [{name: pgw, address: 2001:db8:c::2}]

apns:
  - name: internet
    gateways: [pgw]
    credentials:
      method: chap
      username: branch-office
      password_file: apn.secret
