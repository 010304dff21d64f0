# docs/kubernetes.md goes through an installation. No secret belongs in these values.

image:
  # Required. Build the repository's Dockerfile, and push it to your registry.
  repository: ''
  # By default the chart's appVersion. It may end in @sha256:DIGEST.
  tag: ''
  pullPolicy: IfNotPresent
  pullSecrets: []

# Serve without TLS, for a service mesh that adds its own.
plainHttp: false

# How long a leaving pod goes on serving. It must outlast the pod's removal from every load balancer.
shutdownDelaySeconds: 10

cipher:
  replicas: 2
  # Processes in each pod. Raise the resources with it.
  workers: 1
  # Holds tls.crt and tls.key, and ca.crt if the user service or the ServiceMonitor is on.
  tlsSecret: fieldkey-tls
  # Settings that are read from Secrets. Set one to null to leave it out.
  secrets:
    FIELDKEY_ROOT_KEY: { name: fieldkey, key: root-key }
    FIELDKEY_KEYS_DB_URL: { name: fieldkey, key: keys-db-url }
    FIELDKEY_ERASURE_JOURNAL: { name: fieldkey, key: journal-db-url }
  # Any other setting or variable, such as FIELDKEY_RATE_LIMIT: 500.
  settings: {}
  # These four also reach the apply job. Use them for a database's authority, or a cloud role.
  envFrom: []
  volumes: []
  volumeMounts: []
  serviceAccountAnnotations: {}
  # The token has no rights beyond reading the cluster's signing keys, for workload identity.
  mountServiceAccountToken: true
  resources:
    requests: { cpu: 250m, memory: 256Mi }
    limits: { memory: 768Mi }

# The user service. It gets neither the root key nor the key database.
users:
  enabled: false
  # One of apply.issuers. With it, the service account's token replaces FIELDKEY_CIPHER_TOKEN.
  issuer: ''
  # Keeps it on an earlier image until the cipher service has been upgraded.
  imageTag: ''
  replicas: 2
  workers: 1
  tlsSecret: fieldkey-users-tls
  secrets:
    FIELDKEY_USERS_DB_URL: { name: fieldkey-users, key: users-db-url }
    FIELDKEY_CIPHER_TOKEN: { name: fieldkey-users, key: cipher-token }
  settings: {}
  envFrom: []
  volumes: []
  volumeMounts: []
  serviceAccountAnnotations: {}
  mountServiceAccountToken: false
  resources:
    requests: { cpu: 250m, memory: 256Mi }
    limits: { memory: 768Mi }

# Runs `fieldkey apply` before each installation, upgrade and rollback.
apply:
  enabled: true
  # Revoke the clients that are no longer listed.
  prune: false
  # As in apply's file. A client with a static token has tokenSecret: { name, key } for tokenFile.
  namespaces: []
  issuers: []
  clients: []
  podAnnotations: {}

deploymentAnnotations: {}

pod:
  # The apply job has its own annotations, and shares the rest.
  annotations: {}
  labels: {}
  nodeSelector: {}
  tolerations: []
  affinity: {}
  priorityClassName: ''
  # Set these to null where the cluster assigns them, as OpenShift does.
  securityContext: { runAsUser: 1000, runAsGroup: 1000, fsGroup: 1000 }

networkPolicy:
  enabled: true
  # Who may call, Prometheus and an ingress controller included. The user service always may.
  from:
    - namespaceSelector:
        matchLabels: { fieldkey-client: 'true' }
  # If there are rules here, the pods reach only these, DNS and the cipher service.
  egress: []

# These need the Prometheus Operator.
prometheus:
  serviceMonitor: false
  rules: false
  # The token that scrapes. The apply job makes its client.
  tokenSecret: { name: fieldkey-metrics, key: token }
  # For the operator's selectors.
  labels: {}
