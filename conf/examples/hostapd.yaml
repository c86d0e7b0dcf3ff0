# magd serves the stations that a hostapd on this host has authenticated, under their EAP names.
# For hostapd, use hostapd-eap.conf.
access:
  - interface: wlan0
    admit: hostapd
    hostapd: /run/hostapd   # ctrl_interface in hostapd.conf

gateways: [{name: pgw, address: 2001:db8:c::2}]
apns: [{name: internet, gateways: [pgw]}]
