"""hvac logs in with the JWT in the file `jwt`, in both ways. It takes VAULT_ADDR from the environment."""

import pathlib

import hvac
from hvac.exceptions import Forbidden

jwt = pathlib.Path("jwt").read_text()

for method in ["kubernetes", "jwt"]:
    client = hvac.Client()
    log_in = client.auth.kubernetes.login if method == "kubernetes" else client.auth.jwt.jwt_login
    try:
        log_in(role="app", jwt=jwt)
        raise AssertionError("expected Forbidden")
    except Forbidden:
        pass
    assert not client.is_authenticated()

    lease = log_in(role="api", jwt=jwt)["auth"]["lease_duration"]
    assert client.is_authenticated()
    assert 0 < client.auth.token.renew_self(increment="24h")["auth"]["lease_duration"] <= lease
    print(client.secrets.transit.encrypt_data("login", "aHZhYw==")["data"]["ciphertext"])
