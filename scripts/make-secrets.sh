#!/bin/sh
# Makes what docker-compose.yml needs in ./secrets. It never replaces a file.
set -eu
umask 077
mkdir -p secrets
cd secrets

database() {
  for file in "$1_db_password" "$1_db_root_password"; do
    [ -s "$file" ] || openssl rand -hex 24 >"$file"
  done
  [ -s "$1_db_url" ] || echo "mysql://$2:$(cat "$1_db_password")@$1-db:3306/fieldkey_$1" >"$1_db_url"
}

certificate() {
  name=$1
  shift
  [ -s "${name}_cert" ] || openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes \
    -subj "/CN=$name" -keyout "${name}_key" -out "${name}_cert" "$@"
}

[ -s root_key ] || openssl rand -base64 32 >root_key
database keys cipher
database users users
certificate ca -days 3650
for service in cipher users; do
  certificate "$service" -days 825 -CA ca_cert -CAkey ca_key -addext basicConstraints=CA:FALSE \
    -addext "subjectAltName=DNS:$service,DNS:localhost,IP:127.0.0.1"
done

# Containers read the files as other users. On the host, the folder keeps everyone else out.
chmod 644 ./*
chmod 600 ca_key
chmod 700 .
echo "The secrets are in $PWD. Back up root_key: without it, nothing can be decrypted."
