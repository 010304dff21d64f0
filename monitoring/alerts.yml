# Prometheus rules for a scrape job named fieldkey. docs/monitoring.md says what to do about each.
groups:
  - name: fieldkey
    rules:
      # A scrape needs the key database for its token, so losing that shows here too.
      - alert: FieldkeyDown
        expr: up{job="fieldkey"} == 0 or absent(up{job="fieldkey"})
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: fieldkey cannot be scraped

      - alert: FieldkeyNotReady
        expr: |
          sum by (job, instance) (rate(fieldkey_requests_total{route="GET /health/ready", status="503"}[2m])) > 0
          unless
          sum by (job, instance) (rate(fieldkey_requests_total{route="GET /health/ready", status="200"}[2m])) > 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} fails every readiness probe'

      # One failover costs a few commits, which is no reason to wake anybody.
      - alert: FieldkeyCommitsFailing
        expr: increase(fieldkey_commit_failures_total[2m]) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} keeps failing to commit keys and audit entries'

      - alert: FieldkeyReadBudgetExceeded
        expr: increase(fieldkey_read_budget_refusals_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} refuses a caller that has spent its read budget'

      - alert: FieldkeyJournalFailing
        expr: increase(fieldkey_journal_failures_total[10m]) > 0
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot write the erasure journal, and refuses erasures'

      # Requests go on meanwhile, but the next restart or rotation would end them.
      - alert: FieldkeyRootKeyUnreachable
        expr: fieldkey_root_key_probe_failing == 1
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} cannot use its root key, and would not start again'

      # An agent replaces a short-lived token late in its life, which must not fire this.
      - alert: FieldkeyRootKeyTokenExpiring
        expr: fieldkey_root_key_token_left_seconds < fieldkey_root_key_token_lifetime_seconds / 4
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot extend its root key's token, which will expire"

      - alert: FieldkeyLogFailing
        expr: increase(fieldkey_log_lines_dropped_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} drops log lines, and with them audit chain heads'
