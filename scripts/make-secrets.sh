#!/bin/sh
# Makes what docker-compose.yml needs in ./secrets. It makes only what is missing.
set -eu
umask 077
mkdir -p secrets
cd secrets
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

database() {
  for file in "$1_db_password" "$1_db_root_password"; do
    [ -s "$file" ] || openssl rand -hex 24 >"$file"
  done
  [ -s "$1_db_url" ] || echo "mysql://$2:$(cat "$1_db_password")@$1-db:3306/fieldkey_$1" >"$1_db_url"
}

# Takes a name, the extensions, and the arguments that say who signs it and for how long. It signs a
# request with `openssl x509`, since `openssl req -CA` needs OpenSSL 3.
certificate() {
  name=$1 extensions=$2
  shift 2
  [ ! -s "${name}_cert" ] || return 0
  openssl ecparam -name prime256v1 -genkey -noout -out "${name}_key"
  printf '%s\n' "$extensions" subjectKeyIdentifier=hash >"$work/extensions"
  printf '[req]\nprompt=no\ndistinguished_name=name\n[name]\nCN=%s\n' "$name" >"$work/config"
  openssl req -new -config "$work/config" -key "${name}_key" -out "$work/request"
  openssl x509 -req -sha256 -in "$work/request" -extfile "$work/extensions" \
    -set_serial "0x$(openssl rand -hex 16)" -out "${name}_cert" "$@"
}

[ -s root_key ] || openssl rand -base64 32 >root_key
database keys cipher
database users users
# Strict clients, such as Python 3.13, refuse an authority without keyUsage.
certificate ca 'basicConstraints=critical,CA:TRUE
keyUsage=critical,keyCertSign,cRLSign' -days 3650 -signkey ca_key
for service in cipher users; do
  certificate "$service" "basicConstraints=critical,CA:FALSE
keyUsage=critical,digitalSignature
extendedKeyUsage=serverAuth,clientAuth
authorityKeyIdentifier=keyid
subjectAltName=DNS:$service,DNS:localhost,IP:127.0.0.1" -days 825 -CA ca_cert -CAkey ca_key
done

# Containers read the files as other users. On the host, the folder keeps everyone else out.
chmod 644 ./*
chmod 600 ca_key
chmod 700 .
echo "The secrets are in $PWD. Back up root_key: without it, nothing can be decrypted."
