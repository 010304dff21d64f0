{{/*
What all pods share. The part also has `args`, `settings`, and `files`: the sources of the volume
at /etc/fieldkey. This ends within the container, so that the caller can add to that.
*/}}
{{- define "fieldkey.pod" -}}
{{- $all := .root.Values }}
{{- $files := .files }}
{{- $settings := mergeOverwrite (deepCopy .settings) .values.settings }}
{{- range $setting, $secret := .values.secrets }}
{{- if $secret }}
{{- $_ := set $settings (printf "%s_FILE" $setting) (printf "/etc/fieldkey/%s" $setting) }}
{{- $files = append $files (include "fieldkey.secretFile" (list $secret $setting) | fromYaml) }}
{{- end }}
{{- end -}}
metadata:
  labels:
    {{- mergeOverwrite (deepCopy $all.pod.labels) (include "fieldkey.selector" . | fromYaml) | toYaml | nindent 4 }}
  {{- with .annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  {{- toYaml .spec | nindent 2 }}
  serviceAccountName: {{ include "fieldkey.name" . }}
  automountServiceAccountToken: {{ .values.mountServiceAccountToken }}
  enableServiceLinks: false
  securityContext:
    runAsNonRoot: true
    seccompProfile: { type: RuntimeDefault }
    {{- with $all.pod.securityContext }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- range $field := list "nodeSelector" "tolerations" "affinity" "priorityClassName" }}
  {{- with get $all.pod $field }}
  {{ $field }}: {{ toJson . }}
  {{- end }}
  {{- end }}
  {{- with $all.image.pullSecrets }}
  imagePullSecrets:
    {{- range . }}
    - name: {{ quote . }}
    {{- end }}
  {{- end }}
  volumes:
    - name: files
      projected:
        defaultMode: 0440
        sources: {{- toYaml $files | nindent 10 }}
    - name: tmp
      emptyDir: { sizeLimit: 1Gi }
    {{- with .values.volumes }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  containers:
    - name: fieldkey
      {{- $repository := required "Set image.repository to where you pushed the image." $all.image.repository }}
      image: {{ printf "%s:%s" $repository (coalesce .values.imageTag $all.image.tag .root.Chart.AppVersion) | quote }}
      imagePullPolicy: {{ $all.image.pullPolicy }}
      args: {{ toJson .args }}
      env:
        {{- range $name, $value := $settings }}
        - name: {{ $name }}
          {{- /* As text, a large number would be written with an exponent. */}}
          value: {{ ternary $value (toJson $value) (kindIs "string" $value) | quote }}
        {{- end }}
      {{- with .values.envFrom }}
      envFrom: {{- toYaml . | nindent 8 }}
      {{- end }}
      volumeMounts:
        - { name: files, mountPath: /etc/fieldkey, readOnly: true }
        - { name: tmp, mountPath: /tmp }
        {{- with .values.volumeMounts }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
      resources: {{- toYaml .values.resources | nindent 8 }}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: { drop: [ALL] }
{{- end }}

{{/* Takes a list of a Secret's name and key, and the path to give it. */}}
{{- define "fieldkey.secretFile" -}}
secret:
  name: {{ (first .).name | quote }}
  items:
    - { key: {{ (first .).key | quote }}, path: {{ last . | quote }} }
{{- end }}
