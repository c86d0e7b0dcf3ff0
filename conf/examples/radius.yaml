# magd is the RADIUS server of a controller. It passes logins on to the AAA server, and learns from
# accounting which stations are present. If the controller is hostapd, use hostapd-radius.conf.
access:
  - interface: wlan0
    admit: radius

radius:
  accounting:
    listen: 127.0.0.1:1813
  authentication:
    listen: 127.0.0.1:1812
    servers:
      - address: 127.0.0.1:11812
        secret_file: aaa.secret
  clients:
    - address: 127.0.0.1
      secret_file: controller.secret

gateways: [{name: pgw, address: 2001:db8:c::2}]
apns: [{name: internet, gateways: [pgw]}]
