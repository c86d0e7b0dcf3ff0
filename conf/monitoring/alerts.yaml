# Prometheus alert rules for magd. They expect its scrape job to be named "magd".
groups:
  - name: magd
    rules:
      - alert: MagdUnreachable
        expr: up{job="magd"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer. Run `systemctl status magd`."

      - alert: MagdNotServing
        expr: magd_serving == 0 and magd_draining == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} can serve no new subscriber. `magctl status` says why."

      - alert: MagdAccessDown
        expr: magd_access_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Access {{ $labels.access }} is down. `magctl status` says why."

      - alert: MagdGatewayDown
        expr: magd_gateway_up == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "PDN-GW {{ $labels.gateway }} is down. Run `magctl probe {{ $labels.gateway }}`."

      - alert: MagdDhcpServerSilent
        expr: magd_dhcp_servers_ok == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The DHCP servers of APN {{ $labels.apn }} do not answer."

      - alert: MagdAuthenticationDown
        expr: magd_authentication_ok == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No RADIUS server answers logins."

      - alert: MagdAccountingDown
        expr: magd_accounting_ok == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "No accounting server answers. Records are kept until the outbox is full."

      - alert: MagdAccountingLost
        expr: increase(magd_drops_total{reason="accounting"}[15m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "The outbox is full, and accounting records have been lost."

      - alert: MagdStoreFailing
        expr: magd_store_ok == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Sessions are not being saved, so a restart would lose them."

      # The second condition spares a quiet site, where one bad device is half of all attempts.
      - alert: MagdAttachesFailing
        expr: >-
          rate(magd_attach_failures_total[10m]) > 0.25 * rate(magd_attaches_total[10m])
          and increase(magd_attach_failures_total[10m]) > 50
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over a fifth of attaches fail. Run `magctl sessions --state failed`."

      - alert: MagdNearlyFull
        expr: sum by (instance) (magd_sessions) > 0.9 * sum by (instance) (magd_max_sessions)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has over 90 % of its max_sessions."

      - alert: MagdTrafficOneWay
        expr: >-
          sum by (instance, gateway) (rate(magd_gateway_packets_total{direction="up"}[5m])) > 1
          and sum by (instance, gateway) (rate(magd_gateway_packets_total{direction="down"}[5m])) == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Packets go to PDN-GW {{ $labels.gateway }}, and none come back."

      - alert: MagdOverloaded
        expr: >-
          sum by (instance) (rate(magd_drops_total{
          reason=~"receive_overrun|mh_overrun|gtp_overrun|radius_overrun"}[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot keep up with its sockets."

      - alert: MagdMmeDown
        expr: magd_mme_up == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "MME {{ $labels.mme }} does not answer, so its idle UEs cannot be paged."

      - alert: MagdDownlinkMemoryFull
        expr: rate(magd_drops_total{reason="downlink_memory"}[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Packets for idle UEs are being dropped. Raise limits.downlink_mib."
