{{/*
Most templates take a part: a dict of `root`, `component` (cipher, users or apply) and `values`.
*/}}

{{- define "fieldkey.services" -}}
cipher{{ if .Values.users.enabled }} users{{ end }}
{{- end }}

{{- define "fieldkey.name" -}}
{{- $release := .root.Release.Name }}
{{- ternary $release (printf "%s-fieldkey" $release) (contains "fieldkey" $release) | trunc 57 | trimSuffix "-" }}
{{- if ne .component "cipher" }}-{{ .component }}{{ end }}
{{- end }}

{{- define "fieldkey.host" -}}
{{ include "fieldkey.name" . }}.{{ .root.Release.Namespace }}.svc
{{- end }}

{{- define "fieldkey.scheme" -}}
{{ ternary "http" "https" .root.Values.plainHttp }}
{{- end }}

{{/* A Deployment's selector cannot change, so no later chart may change these. */}}
{{- define "fieldkey.selector" -}}
app.kubernetes.io/name: fieldkey
app.kubernetes.io/instance: {{ .root.Release.Name | quote }}
app.kubernetes.io/component: {{ .component }}
{{- end }}

{{- define "fieldkey.metadata" -}}
name: {{ include "fieldkey.name" . }}
namespace: {{ .root.Release.Namespace | quote }}
labels:
  {{- include "fieldkey.selector" . | nindent 2 }}
  app.kubernetes.io/managed-by: {{ .root.Release.Service }}
  helm.sh/chart: {{ .root.Chart.Name }}-{{ .root.Chart.Version | replace "+" "_" }}
{{- end }}

{{/* What the apply job needs must exist before it, and so before the release's other resources. */}}
{{- define "fieldkey.beforeApply" -}}
helm.sh/hook: pre-install,pre-upgrade,pre-rollback
helm.sh/hook-weight: '-1'
helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
{{- end }}
