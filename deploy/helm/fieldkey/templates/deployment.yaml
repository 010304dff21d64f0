{{- range $component := include "fieldkey.services" . | splitList " " }}
{{- $values := get $.Values $component | deepCopy }}
{{- $part := dict "root" $ "component" $component "values" $values }}
{{- $cipher := dict "root" $ "component" "cipher" }}
{{- $settings := dict "FIELDKEY_PORT" 3000 "FIELDKEY_SHUTDOWN_DELAY_SECONDS" $.Values.shutdownDelaySeconds }}
{{- $files := list }}

{{- if eq $component "users" }}
{{- $_ := set $settings "FIELDKEY_CIPHER_URL" (printf "%s://%s:3000" (include "fieldkey.scheme" $cipher) (include "fieldkey.host" $cipher)) }}
{{- with $name := $values.issuer }}
{{- $audiences := dict }}
{{- range $.Values.apply.issuers }}
{{- $_ := set $audiences .name .audience }}
{{- end }}
{{- $audience := required "users.issuer must name one of apply.issuers." (get $audiences $name) }}
{{- $files = append $files (dict "serviceAccountToken" (dict "audience" $audience "path" "token")) }}
{{- $_ := set $settings "FIELDKEY_CIPHER_TOKEN_FILE" "/etc/fieldkey/token" }}
{{- $_ := unset $values.secrets "FIELDKEY_CIPHER_TOKEN" }}
{{- end }}
{{- end }}

{{- if $.Values.plainHttp }}
{{- $_ := set $settings "FIELDKEY_ALLOW_PLAIN_HTTP" true }}
{{- else }}
{{- range $setting, $key := dict "FIELDKEY_TLS_CERT_FILE" "tls.crt" "FIELDKEY_TLS_KEY_FILE" "tls.key" }}
{{- $_ := set $settings $setting (printf "/etc/fieldkey/%s" $key) }}
{{- $files = append $files (include "fieldkey.secretFile" (list (dict "name" $values.tlsSecret "key" $key) $key) | fromYaml) }}
{{- end }}
{{- if eq $component "users" }}
{{- $_ := set $settings "FIELDKEY_CIPHER_CA_FILE" "/etc/fieldkey/cipher-ca.crt" }}
{{- $files = append $files (include "fieldkey.secretFile" (list (dict "name" $.Values.cipher.tlsSecret "key" "ca.crt") "cipher-ca.crt") | fromYaml) }}
{{- end }}
{{- end }}

{{- $selector := dict "matchLabels" (include "fieldkey.selector" $part | fromYaml) }}
{{- $spread := dict "maxSkew" 1 "topologyKey" "kubernetes.io/hostname" "whenUnsatisfiable" "ScheduleAnyway" "labelSelector" $selector }}
{{- /* After the delay, the requests under way have 20 seconds. */}}
{{- $spec := dict "terminationGracePeriodSeconds" (add $.Values.shutdownDelaySeconds 30) "topologySpreadConstraints" (list $spread) }}
{{- $args := list "serve" "--only" $component "--workers" (toString $values.workers) }}
{{- $scheme := include "fieldkey.scheme" $part | upper }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "fieldkey.metadata" $part | nindent 2 }}
  {{- with $.Values.deploymentAnnotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  replicas: {{ $values.replicas }}
  strategy:
    rollingUpdate: { maxSurge: 1, maxUnavailable: 0 }
  selector: {{- toYaml $selector | nindent 4 }}
  template:
    {{- include "fieldkey.pod" (merge (dict "args" $args "settings" $settings "files" $files "spec" $spec "annotations" $.Values.pod.annotations) $part) | nindent 4 }}
          ports:
            - { name: api, containerPort: 3000 }
          # A start may wait for a migration, or for the root key's provider.
          startupProbe:
            httpGet: { path: /health/live, port: api, scheme: {{ $scheme }} }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 150
          readinessProbe:
            httpGet: { path: /health/ready, port: api, scheme: {{ $scheme }} }
            periodSeconds: 5
            timeoutSeconds: 5
          # It asks no database, since a restart would not cure that.
          livenessProbe:
            httpGet: { path: /health/live, port: api, scheme: {{ $scheme }} }
            timeoutSeconds: 10
            failureThreshold: 6
{{- end }}
