# magd answers DHCPv4 and stateless DHCPv6 itself. The addresses still come from the PDN-GW.
access: [{interface: wlan0, admit: open}]
gateways: [{name: pgw, address: 2001:db8:c::2}]

apns:
  - name: internet
    gateways: [pgw]
    dns: [198.51.100.53, 2001:db8:d::53]   # used if the PDN-GW names none
    ipv4:
      dhcp: server
      # DNS servers come from the PDN-GW's answer. With "dhcp", magd asks for them through the
      # tunnel, and with "config" it uses only this file.
      parameters: pco
      lease_time: 1h
    ipv6:
      dhcp: server
