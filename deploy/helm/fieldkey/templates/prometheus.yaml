{{- $prometheus := .Values.prometheus }}
{{- if $prometheus.serviceMonitor }}
{{- range $component := include "fieldkey.services" . | splitList " " }}
{{- $part := dict "root" $ "component" $component }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- merge (include "fieldkey.metadata" $part | fromYaml) (dict "labels" $prometheus.labels) | toYaml | nindent 2 }}
spec:
  # The rules expect a job named fieldkey.
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels: {{- include "fieldkey.selector" $part | nindent 6 }}
  endpoints:
    - port: api
      path: /metrics
      scheme: {{ include "fieldkey.scheme" $part }}
      interval: 15s
      authorization:
        credentials: {{ toJson $prometheus.tokenSecret }}
      {{- if not $.Values.plainHttp }}
      tlsConfig:
        serverName: {{ include "fieldkey.host" $part }}
        ca:
          secret: { name: {{ (get $.Values $component).tlsSecret | quote }}, key: ca.crt }
      {{- end }}
{{- end }}
{{- end }}
{{- if $prometheus.rules }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- merge (include "fieldkey.metadata" (dict "root" . "component" "cipher") | fromYaml) (dict "labels" $prometheus.labels) | toYaml | nindent 2 }}
spec:
  {{- .Files.Get "alerts.yml" | fromYaml | toYaml | nindent 2 }}
{{- end }}
