{{- $policy := .Values.networkPolicy }}
{{- $components := include "fieldkey.services" . | splitList " " }}
{{- if .Values.apply.enabled }}
{{- $components = append $components "apply" }}
{{- end }}
{{- range $component := ternary $components list $policy.enabled }}
{{- $part := dict "root" $ "component" $component }}
{{- $from := ternary list $policy.from (eq $component "apply") }}
{{- if and (eq $component "cipher") $.Values.users.enabled }}
{{- $users := include "fieldkey.selector" (dict "root" $ "component" "users") | fromYaml }}
{{- $from = append $from (dict "podSelector" (dict "matchLabels" $users)) }}
{{- end }}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "fieldkey.metadata" $part | nindent 2 }}
  {{- if eq $component "apply" }}
  annotations: {{- include "fieldkey.beforeApply" . | nindent 4 }}
  {{- end }}
spec:
  podSelector:
    matchLabels: {{- include "fieldkey.selector" $part | nindent 6 }}
  policyTypes: [Ingress{{ if $policy.egress }}, Egress{{ end }}]
  {{- /* A rule with an empty `from` would admit everyone. */}}
  {{- with $from }}
  ingress:
    - ports: [{ port: 3000 }]
      from: {{- toYaml . | nindent 8 }}
  {{- end }}
  {{- with $policy.egress }}
  egress:
    {{- toYaml . | nindent 4 }}
    - ports: [{ port: 53, protocol: UDP }, { port: 53, protocol: TCP }]
    {{- if eq $component "users" }}
    - ports: [{ port: 3000 }]
      to:
        - podSelector:
            matchLabels: {{- include "fieldkey.selector" (dict "root" $ "component" "cipher") | nindent 14 }}
    {{- end }}
  {{- end }}
{{- end }}
