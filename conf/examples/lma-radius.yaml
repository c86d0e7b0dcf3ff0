# A RADIUS server behind lma-stub checks the PAP or CHAP credentials that magd sends, and assigns
# the addresses. For magd, use credentials.yaml.
mags: [2001:db8:c::/64]

apns:
  - name: internet
    interface: pdn0
    ipv4: {pool: 10.45.0.0/16, allocation: radius}
    ipv6: {pool: 2001:db8:100::/40, allocation: radius}
    radius:
      - address: 198.51.100.80
        secret_file: aaa.secret
        require_message_authenticator: false   # FreeRADIUS 3.2.1 sends none with PAP or CHAP
