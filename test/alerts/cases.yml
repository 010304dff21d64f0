# For `promtool test rules`. Instance a is in trouble, and b must stay quiet.
rule_files: [../../monitoring/alerts.yml]
evaluation_interval: 1m

tests:
  - name: an outage, but not a restart
    interval: 1m
    input_series:
      - series: up{job="fieldkey", instance="a"}
        values: 1 1 0x4 1x4
      - series: up{job="fieldkey", instance="b"}
        values: 1 1 1 1 0 1x6
    alert_rule_test:
      - { alertname: FieldkeyDown, eval_time: 3m }
      - alertname: FieldkeyDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: { severity: critical, job: fieldkey, instance: a }
            exp_annotations:
              summary: fieldkey cannot be scraped
      - { alertname: FieldkeyDown, eval_time: 8m }

  - name: a job without targets
    interval: 1m
    input_series: []
    alert_rule_test:
      - { alertname: FieldkeyDown, eval_time: 1m }
      - alertname: FieldkeyDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: { severity: critical, job: fieldkey }
            exp_annotations:
              summary: fieldkey cannot be scraped

  - name: every probe fails, and not only some
    interval: 1m
    input_series:
      - series: fieldkey_requests_total{job="fieldkey", instance="a", route="GET /health/ready", status="200"}
        values: 0 6 12x8 18+6x4
      - series: fieldkey_requests_total{job="fieldkey", instance="a", route="GET /health/ready", status="503"}
        values: _ _ _ 6+6x7 48x4
      - series: fieldkey_requests_total{job="fieldkey", instance="b", route="GET /health/ready", status="200"}
        values: 0+5x15
      - series: fieldkey_requests_total{job="fieldkey", instance="b", route="GET /health/ready", status="503"}
        values: 0+1x15
    alert_rule_test:
      - { alertname: FieldkeyNotReady, eval_time: 3m }
      - alertname: FieldkeyNotReady
        eval_time: 6m
        exp_alerts:
          - exp_labels: { severity: critical, job: fieldkey, instance: a }
            exp_annotations:
              summary: a fails every readiness probe
      - { alertname: FieldkeyNotReady, eval_time: 12m }

  - name: commits keep failing, unlike in a failover
    interval: 1m
    input_series:
      - series: fieldkey_commit_failures_total{job="fieldkey", instance="a"}
        values: 0+3x10 30x10
      - series: fieldkey_commit_failures_total{job="fieldkey", instance="b"}
        values: 0x5 40x15
    alert_rule_test:
      - { alertname: FieldkeyCommitsFailing, eval_time: 5m }
      - alertname: FieldkeyCommitsFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: { severity: critical, job: fieldkey, instance: a }
            exp_annotations:
              summary: a keeps failing to commit keys and audit entries
      - { alertname: FieldkeyCommitsFailing, eval_time: 14m }

  - name: one refusal by a budget, but not a counter that restarts
    interval: 1m
    input_series:
      - series: fieldkey_read_budget_refusals_total{job="fieldkey", instance="a"}
        values: 0x4 1x20
      - series: fieldkey_read_budget_refusals_total{job="fieldkey", instance="b"}
        values: 7 7 7 0x20
    alert_rule_test:
      - { alertname: FieldkeyReadBudgetExceeded, eval_time: 4m }
      - alertname: FieldkeyReadBudgetExceeded
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: fieldkey, instance: a }
            exp_annotations:
              summary: a refuses a caller that has spent its read budget
      - { alertname: FieldkeyReadBudgetExceeded, eval_time: 16m }

  - name: one failed write of the journal
    interval: 1m
    input_series:
      - series: fieldkey_journal_failures_total{job="fieldkey", instance="a"}
        values: 0x4 1x20
      - series: fieldkey_journal_failures_total{job="fieldkey", instance="b"}
        values: 7 7 7 0x20
    alert_rule_test:
      - { alertname: FieldkeyJournalFailing, eval_time: 4m }
      - alertname: FieldkeyJournalFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: critical, job: fieldkey, instance: a }
            exp_annotations:
              summary: a cannot write the erasure journal, and refuses erasures
      - { alertname: FieldkeyJournalFailing, eval_time: 16m }

  - name: one dropped log line
    interval: 1m
    input_series:
      - series: fieldkey_log_lines_dropped_total{job="fieldkey", instance="a"}
        values: 0x4 1x20
      - series: fieldkey_log_lines_dropped_total{job="fieldkey", instance="b"}
        values: 7 7 7 0x20
    alert_rule_test:
      - { alertname: FieldkeyLogFailing, eval_time: 4m }
      - alertname: FieldkeyLogFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: fieldkey, instance: a }
            exp_annotations:
              summary: a drops log lines, and with them audit chain heads
      - { alertname: FieldkeyLogFailing, eval_time: 16m }

  - name: the root key stays out of reach, unlike in a restart of its provider
    interval: 1m
    input_series:
      - series: fieldkey_root_key_probe_failing{job="fieldkey", instance="a"}
        values: 0 1x20
      - series: fieldkey_root_key_probe_failing{job="fieldkey", instance="b"}
        values: 0 1x3 0x16
    alert_rule_test:
      - { alertname: FieldkeyRootKeyUnreachable, eval_time: 9m }
      - alertname: FieldkeyRootKeyUnreachable
        eval_time: 12m
        exp_alerts:
          - exp_labels: { severity: critical, job: fieldkey, instance: a }
            exp_annotations:
              summary: a cannot use its root key, and would not start again

  - name: a token of 32 days nears its end, unlike a renewed one and none
    interval: 1m
    input_series:
      - series: fieldkey_root_key_token_left_seconds{job="fieldkey", instance="a"}
        values: 691500-60x60
      - series: fieldkey_root_key_token_lifetime_seconds{job="fieldkey", instance="a"}
        values: 2764800x60
      - series: fieldkey_root_key_token_left_seconds{job="fieldkey", instance="b"}
        values: 3540x60
      - series: fieldkey_root_key_token_lifetime_seconds{job="fieldkey", instance="b"}
        values: 3600x60
      - series: fieldkey_root_key_token_left_seconds{job="fieldkey", instance="c"}
        values: 0x60
      - series: fieldkey_root_key_token_lifetime_seconds{job="fieldkey", instance="c"}
        values: 0x60
    alert_rule_test:
      - { alertname: FieldkeyRootKeyTokenExpiring, eval_time: 30m }
      - alertname: FieldkeyRootKeyTokenExpiring
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: warning, job: fieldkey, instance: a }
            exp_annotations:
              summary: a cannot extend its root key's token, which will expire
