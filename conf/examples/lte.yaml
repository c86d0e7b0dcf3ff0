# magd is a Serving GW. MMEs reach it over S11, eNodeBs over S1-U, and it speaks PMIP to the PDN-GW.
access:
  - s11:
      listen: 192.0.2.11
      mmes: [192.0.2.0/24]
      enbs: [192.0.2.0/24]

gateways:
  - name: pgw
    address: 192.0.2.2

apns:
  - name: internet
    gateways: [pgw]
    outer_dscp: qci
