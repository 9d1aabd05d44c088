# Prometheus alert rules for streamcp itself. They expect its /metrics under the job "streamcp".
groups:
  - name: streamcp
    rules:
      - alert: StreamcpDown
        expr: up{job="streamcp"} == 0 or absent(up{job="streamcp"})
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: streamcp doesn't answer, so nothing is being watched.
      - alert: StreamcpStoreFailing
        expr: streamcp_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: streamcp can't write to its state folder, and takes no samples. Is the disk full?
      - alert: StreamcpSinkFailing
        expr: streamcp_sink_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Nothing reaches {{ $labels.sink }}. /api/summary has the receiver's reason."
      - alert: StreamcpSinkSkipping
        expr: increase(streamcp_sink_skipped_total[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "Some records will never reach {{ $labels.sink }}. The log says why."
      - alert: StreamcpSourceDown
        expr: streamcp_source_up == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "streamcp can't read {{ $labels.source }}."
      - alert: StreamcpNoSamples
        expr: increase(streamcp_samples_total[30m]) == 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: streamcp has taken no sample for an hour.
      - alert: StreamcpFallingBehind
        expr: streamcp_intake_bytes > 8 * 2^20
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Messages come faster than streamcp processes them, so its pages are late.
      - alert: StreamcpLosingData
        expr: increase(streamcp_losses_total{kind=~"unread|damaged|failed"}[15m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "streamcp has losses of the kind {{ $labels.kind }}. /api/losses lists them."
      - alert: StreamcpRejectingMessages
        expr: rate(streamcp_rejected_total[15m]) > 0.5 * rate(streamcp_messages_total[15m])
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Most messages of {{ $labels.source }} can't be used. /api/rejects says why."
