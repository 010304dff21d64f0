"""Sealed values and files, from docs/format.md and the cryptography package alone.

    sealed_values.py SUBJECT AAD NAME...

Opens each NAME.by-node into NAME.opened, and seals that again into NAME.by-python.
"""
import base64
import json
import os
import sys
import urllib.request
import uuid

from cryptography.cobblestone import Cobblestone256Decryptor, Cobblestone256Encryptor
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDFExpand

FIRST_LINE = b"fieldkey-file/1\n"


def lease(item):
    request = urllib.request.Request(
        os.environ["SERVICE_URL"] + "/leases",
        json.dumps({"items": [item]}).encode(),
        {"Authorization": "Bearer " + os.environ["SERVICE_TOKEN"], "Content-Type": "application/json"},
    )
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    [result] = json.load(direct.open(request))["results"]
    return uuid.UUID(result["keyId"]).bytes, base64.b64decode(result["key"])


def cipher_of(key, id_and_salt, aad):
    return AESGCM(HKDFExpand(SHA256(), 32, b"fieldkey/sealed/v1" + id_and_salt + aad).derive(key))


def seal_value(value, subject, aad):
    key_id, key = lease({"subject": subject})
    start, nonce = key_id + os.urandom(12), os.urandom(12)
    raw = start + nonce + cipher_of(key, start, aad).encrypt(nonce, value, aad)
    return b"fk1." + base64.urlsafe_b64encode(raw).rstrip(b"=")


def open_value(sealed, aad):
    raw = base64.urlsafe_b64decode(sealed[4:] + b"==")
    _, key = lease({"keyId": str(uuid.UUID(bytes=raw[:16]))})
    return cipher_of(key, raw[:28], aad).decrypt(raw[28:40], raw[40:], aad)


def seal_file(content, subject, aad):
    file_key = os.urandom(32)
    header = FIRST_LINE + seal_value(file_key, subject, FIRST_LINE + aad) + b"\n"
    encryptor = Cobblestone256Encryptor(file_key, header)
    return header + encryptor.update(content) + encryptor.finalize()


def open_file(content, aad):
    header, body = content[:139], content[139:]
    decryptor = Cobblestone256Decryptor(open_value(header[16:138], FIRST_LINE + aad), header)
    return decryptor.update(body) + decryptor.finalize()


subject, aad, *names = sys.argv[1:]
for name in names:
    with open(f"{name}.by-node", "rb") as source:
        content = open_file(source.read(), aad.encode())
    with open(f"{name}.opened", "wb") as target:
        target.write(content)
    with open(f"{name}.by-python", "wb") as target:
        target.write(seal_file(content, subject, aad.encode()))
