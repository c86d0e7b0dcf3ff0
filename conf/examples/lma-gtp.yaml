# A PDN-GW that speaks GTP beside PMIP, for gtp.yaml.
protocols: [pmip, gtp]
control_socket: /run/lma-stub.sock
mags: [192.0.2.0/24, 2001:db8:c::/64]
apns:
  - name: internet
    interface: pdn0
    ipv4: 10.45.0.0/16
    ipv6: 2001:db8:100::/40
    dns: [198.51.100.53]
    subscribers:
      - {imsi: "001010000000001", ipv4: 10.45.9.9}
