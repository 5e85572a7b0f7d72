# Prometheus alert rules, for a scrape job named "umbel".
groups:
  - name: umbel
    rules:
      - alert: UmbelDown
        expr: up{job="umbel"} == 0 or umbel_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} is not ready, or does not answer"}
      - alert: UmbelRestarting
        expr: increase(umbel_dataplane_restarts_total[10m]) + increase(umbel_control_restarts_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has restarted a plane; its log says why"}
      - alert: UmbelWithdrawn
        expr: umbel_announced == 0 and umbel_draining == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has withdrawn its route"}
      - alert: UmbelLeftDraining
        expr: umbel_draining == 1
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has been draining for an hour; run umbelctl resume"}
      - alert: UmbelLinkDown
        expr: umbel_port_up == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} has no link on {{ $labels.device }}"}
      - alert: UmbelDiskOut
        expr: umbel_disks_out > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has a disk out of service; see umbelctl disk"}
      - alert: UmbelPeerDown
        expr: umbel_peer_up == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} gets no answer from {{ $labels.address }}"}
      - alert: UmbelOriginDown
        expr: umbel_site_origin_up == 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} does not use {{ $labels.origin }} for {{ $labels.site }}; see umbelctl sites"}
      - alert: UmbelErrors
        expr: (rate(umbel_gateway_errors_total[5m]) + rate(umbel_responses_cut_total[5m])) / rate(umbel_requests_total[5m]) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} fails over 5 % of requests"}
      - alert: UmbelOverloaded
        expr: rate(umbel_refused_overload_total[5m]) + rate(umbel_rx_missed_total[5m]) + rate(umbel_tcp_table_full_total[5m]) > 10
        for: 5m
        labels: {severity: critical}
        annotations: {summary: "{{ $labels.instance }} is refusing requests or dropping frames"}
      - alert: UmbelWorkerBusy
        expr: rate(umbel_worker_busy_cycles_total[5m]) / ignoring(core) group_left rate(umbel_cycles_total[5m]) > 0.85
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has a worker over 85 % busy, on CPU {{ $labels.core }}"}
      - alert: UmbelSlowHits
        expr: histogram_quantile(0.99, rate(umbel_hit_delay_seconds_bucket[5m])) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} takes over 100 ms to begin 1 % of its hits"}
      - alert: UmbelCertificateExpiring
        expr: umbel_site_certificate_expiry_timestamp_seconds - time() < 14 * 86400
        labels: {severity: warning}
        annotations: {summary: "{{ $labels.instance }} has a certificate for {{ $labels.site }} that expires within 14 days"}
