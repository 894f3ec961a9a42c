# These watch capsettle from outside, so they fire even when its own alerting service cannot.
# They expect a job named capsettle, with a `service` label on each target.
groups:
  - name: capsettle
    rules:
      - alert: CapsettleDown
        expr: up{job="capsettle"} == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.service }} does not answer. Its input waits on Kafka until it is back."

      - alert: CapsettleNotReady
        expr: capsettle_ready == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.service }} cannot reach PostgreSQL or Kafka; `capsettle status` says which."

      - alert: CapsettleLagging
        expr: max by (service) (min_over_time(capsettle_consumer_lag_messages[2m])) > 100
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.service }} has been over 100 messages behind for two minutes, so results are late."

      - alert: CapsettleRecalculationsWaiting
        expr: max by (service) (min_over_time(capsettle_work_waiting[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.service }} has not finished recalculating for ten minutes."

      - alert: CapsettleOutboxStuck
        expr: max by (service) (min_over_time(capsettle_outbox_messages[2m])) > 10
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.service }} cannot send its messages as fast as it writes them."

      - alert: CapsettleMessagesParked
        expr: max by (service) (capsettle_parked_messages) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.service }} has set {{ $value }} messages aside; see `capsettle parked list`."

      - alert: CapsettleResultsHeldBack
        expr: max by (service) (capsettle_blocked_reasons) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.service }} lacks something that a result needs; `capsettle status` names it."

      - alert: CapsettleProblem
        expr: max by (service) (capsettle_problems) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.service }} reports a problem, such as a quiet feed; see `capsettle status`."

      - alert: CapsettleAlertsSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(capsettle_reading_to_alert_seconds_bucket[10m]))) > 5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The slowest readings take {{ $value | humanizeDuration }} to reach an alert."

      - alert: CapsettleRequestsFailing
        expr: sum by (service) (rate(capsettle_request_seconds_count{status=~"5..", route!="/ready"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.service }} keeps failing requests; its log has each cause."

      - alert: CapsettleIntakeRefused
        expr: sum(rate(capsettle_request_seconds_count{service="console", status="429"}[5m])) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Senders keep being told to wait, by a rate limit or by a backlog."
