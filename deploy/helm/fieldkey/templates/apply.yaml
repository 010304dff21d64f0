{{- if .Values.apply.enabled }}
{{- $apply := .Values.apply }}
{{- $part := dict "root" . "component" "apply" "values" .Values.cipher }}
{{- $name := include "fieldkey.name" $part }}

{{- $clients := deepCopy $apply.clients }}
{{- if .Values.users.enabled }}
{{- $scopes := list "encrypt" "decrypt" "shred" "index" "audit" }}
{{- $client := dict "name" "user-service" "namespace" "users" "scopes" $scopes }}
{{- with .Values.users.issuer }}
{{- $account := include "fieldkey.name" (dict "root" $ "component" "users") }}
{{- $_ := set $client "identity" (dict "issuer" . "subject" (printf "system:serviceaccount:%s:%s" $.Release.Namespace $account)) }}
{{- else }}
{{- $_ := set $client "tokenSecret" .Values.users.secrets.FIELDKEY_CIPHER_TOKEN }}
{{- end }}
{{- $clients = append $clients $client }}
{{- end }}
{{- if .Values.prometheus.serviceMonitor }}
{{- $clients = append $clients (dict "name" "prometheus" "scopes" (list "metrics") "tokenSecret" .Values.prometheus.tokenSecret) }}
{{- end }}

{{- $files := list (dict "configMap" (dict "name" $name)) }}
{{- range $at, $client := $clients }}
{{- with $client.tokenSecret }}
{{- $path := printf "token-%d" $at }}
{{- $files = append $files (include "fieldkey.secretFile" (list . $path) | fromYaml) }}
{{- $_ := set (unset $client "tokenSecret") "tokenFile" (printf "/etc/fieldkey/%s" $path) }}
{{- end }}
{{- end }}

{{- $args := concat (list "apply" "/etc/fieldkey/apply.yaml") (ternary (list "--prune") list $apply.prune) }}
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "fieldkey.metadata" $part | nindent 2 }}
  annotations: {{- include "fieldkey.beforeApply" . | nindent 4 }}
data:
  apply.yaml: |
    {{- dict "namespaces" $apply.namespaces "issuers" $apply.issuers "clients" $clients | toYaml | nindent 4 }}
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "fieldkey.metadata" $part | nindent 2 }}
  annotations:
    {{- merge (include "fieldkey.beforeApply" . | fromYaml) .Values.cipher.serviceAccountAnnotations | toYaml | nindent 4 }}
---
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "fieldkey.metadata" $part | nindent 2 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade,pre-rollback
    helm.sh/hook-delete-policy: before-hook-creation
    helm.sh/hook-output-log-policy: hook-failed
spec:
  backoffLimit: 0
  # Its log says what changed.
  ttlSecondsAfterFinished: 86400
  template:
    {{- include "fieldkey.pod" (merge (dict "args" $args "settings" dict "files" $files "spec" (dict "restartPolicy" "Never") "annotations" $apply.podAnnotations) $part) | nindent 4 }}
{{- end }}
