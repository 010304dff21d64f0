# Run scripts/make-secrets.sh once, then: docker compose up --build --wait

x-fieldkey: &fieldkey
  build: .
  read_only: true
  # SQLite keeps the texts of a large workbook here during an import, encrypted.
  tmpfs: ['/tmp:mode=1777,size=1g']
  cap_drop: [ALL]
  security_opt: ['no-new-privileges:true']

x-server: &server
  <<: *fieldkey
  restart: unless-stopped
  stop_grace_period: 30s
  healthcheck:
    test:
      - CMD
      - node
      - -e
      - "fetch('https://127.0.0.1:' + process.env.FIELDKEY_PORT + '/health/ready').then((answer) => process.exit(answer.ok ? 0 : 1))"
    interval: 5s
    timeout: 15s
    start_period: 30s

x-mariadb: &mariadb
  image: mariadb:10.11
  restart: unless-stopped
  healthcheck:
    test: [CMD, healthcheck.sh, --connect, --innodb_initialized]
    interval: 5s
    start_period: 60s

x-key-store: &key-store
  FIELDKEY_KEYS_DB_URL_FILE: /run/secrets/keys_db_url
  FIELDKEY_ROOT_KEY_FILE: /run/secrets/root_key
  FIELDKEY_ERASURE_JOURNAL: /journal

services:
  keys-db:
    <<: *mariadb
    environment:
      MARIADB_DATABASE: fieldkey_keys
      MARIADB_USER: cipher
      MARIADB_PASSWORD_FILE: /run/secrets/keys_db_password
      MARIADB_ROOT_PASSWORD_FILE: /run/secrets/keys_db_root_password
      MARIADB_ROOT_HOST: localhost
    secrets: [keys_db_password, keys_db_root_password]
    volumes: ['keys-data:/var/lib/mysql']
    networks: [keys]

  users-db:
    <<: *mariadb
    environment:
      MARIADB_DATABASE: fieldkey_users
      MARIADB_USER: users
      MARIADB_PASSWORD_FILE: /run/secrets/users_db_password
      MARIADB_ROOT_PASSWORD_FILE: /run/secrets/users_db_root_password
      MARIADB_ROOT_HOST: localhost
    secrets: [users_db_password, users_db_root_password]
    volumes: ['users-data:/var/lib/mysql']
    networks: [users]

  # Makes the user service's token once. The token counts only with that service's certificate.
  enrol:
    <<: *fieldkey
    entrypoint: [sh, -ec]
    command:
      - |
        test -s /data/token && exit
        umask 077
        fieldkey client revoke user-service 2>/dev/null || true
        fieldkey client create user-service --namespace users --certificate-name users \
          --scopes encrypt,decrypt,shred,index,audit >/data/token
    environment: *key-store
    secrets: [keys_db_url, root_key]
    volumes: ['user-service-token:/data', 'erasure-journal:/journal']
    networks: [keys]
    depends_on:
      keys-db: { condition: service_healthy }

  cipher:
    <<: *server
    command: [serve, --only, cipher]
    environment:
      <<: *key-store
      FIELDKEY_PORT: '3000'
      FIELDKEY_TLS_CERT_FILE: /run/secrets/cipher_cert
      FIELDKEY_TLS_KEY_FILE: /run/secrets/cipher_key
      FIELDKEY_TLS_CLIENT_CA_FILE: /run/secrets/ca_cert
      NODE_EXTRA_CA_CERTS: /run/secrets/ca_cert
    secrets: [keys_db_url, root_key, cipher_cert, cipher_key, ca_cert]
    volumes: ['erasure-journal:/journal']
    ports: ['127.0.0.1:3000:3000']
    networks: [keys, services]
    depends_on:
      keys-db: { condition: service_healthy }

  users:
    <<: *server
    command: [serve, --only, users]
    environment:
      FIELDKEY_PORT: '3001'
      FIELDKEY_USERS_DB_URL_FILE: /run/secrets/users_db_url
      FIELDKEY_CIPHER_URL: https://cipher:3000
      FIELDKEY_CIPHER_TOKEN_FILE: /data/token
      FIELDKEY_CIPHER_CA_FILE: /run/secrets/ca_cert
      FIELDKEY_CIPHER_CERT_FILE: /run/secrets/users_cert
      FIELDKEY_CIPHER_KEY_FILE: /run/secrets/users_key
      FIELDKEY_TLS_CERT_FILE: /run/secrets/users_cert
      FIELDKEY_TLS_KEY_FILE: /run/secrets/users_key
      NODE_EXTRA_CA_CERTS: /run/secrets/ca_cert
    secrets: [users_db_url, users_cert, users_key, ca_cert]
    volumes: ['user-service-token:/data:ro']
    ports: ['127.0.0.1:3001:3001']
    networks: [users, services]
    depends_on:
      users-db: { condition: service_healthy }
      cipher: { condition: service_healthy }
      enrol: { condition: service_completed_successfully }

networks:
  keys: { internal: true }
  users: { internal: true }
  services: {}

volumes:
  keys-data: {}
  users-data: {}
  user-service-token: {}
  # Belongs on another disk than keys-data, and is never restored with it.
  erasure-journal: {}

secrets:
  root_key: { file: secrets/root_key }
  keys_db_url: { file: secrets/keys_db_url }
  keys_db_password: { file: secrets/keys_db_password }
  keys_db_root_password: { file: secrets/keys_db_root_password }
  users_db_url: { file: secrets/users_db_url }
  users_db_password: { file: secrets/users_db_password }
  users_db_root_password: { file: secrets/users_db_root_password }
  ca_cert: { file: secrets/ca_cert }
  cipher_cert: { file: secrets/cipher_cert }
  cipher_key: { file: secrets/cipher_key }
  users_cert: { file: secrets/users_cert }
  users_key: { file: secrets/users_key }
