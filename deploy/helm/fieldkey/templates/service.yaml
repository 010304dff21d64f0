{{- range $component := include "fieldkey.services" . | splitList " " }}
{{- $part := dict "root" $ "component" $component }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "fieldkey.metadata" $part | nindent 2 }}
spec:
  selector: {{- include "fieldkey.selector" $part | nindent 4 }}
  ports:
    - { name: api, port: 3000, targetPort: api, appProtocol: {{ include "fieldkey.scheme" $part }} }
---
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "fieldkey.metadata" $part | nindent 2 }}
  {{- with (get $.Values $component).serviceAccountAnnotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "fieldkey.metadata" $part | nindent 2 }}
spec:
  maxUnavailable: 1
  # Or an outage of the database, which makes every pod unready, would block the draining of nodes.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "fieldkey.selector" $part | nindent 6 }}
{{- end }}
