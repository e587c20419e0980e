"""TLS, with the owner's certificate or with one that the box signs itself."""

from __future__ import annotations

import contextlib
import hashlib
import re
import socket
import ssl
from datetime import UTC, datetime
from pathlib import Path

from appliance.config import Config
from appliance.signals import InputError
from appliance.web.access.password import write_secret

# The box may not know the date when it makes its certificate.
_VALID = (datetime(2020, 1, 1, tzinfo=UTC), datetime(2120, 1, 1, tzinfo=UTC))
_CERTIFICATE = re.compile("-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


def context(config: Config) -> ssl.SSLContext | None:
    if not config.web.tls:
        return None
    path, key = _certificate(config), config.web.certificate_key
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        if not config.web.certificate and not path.exists():
            own = socket.gethostname().partition(".")[0]
            write_secret(path, _self_signed([f"{own}.local", own, "localhost", *config.web.names]))
        tls.load_cert_chain(path, config.state_folder / key if key else None, password="")
    except OSError as error:
        cause = "it or its key is not valid" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"{path.name}: it cannot be used for TLS ({cause}); "
            "give a PEM certificate and its key, with no passphrase"
        ) from None
    return tls


def fingerprint(config: Config) -> str | None:
    """SHA-256 of the certificate, to compare with what a browser shows."""
    if not config.web.tls:
        return None
    with contextlib.suppress(OSError, ValueError):
        if found := _CERTIFICATE.search(_certificate(config).read_text("ascii", errors="replace")):
            return hashlib.sha256(ssl.PEM_cert_to_DER_cert(found[0])).digest().hex(" ").upper()
    return None


def _certificate(config: Config) -> Path:
    return config.state_folder / (config.web.certificate or "page-certificate.pem")


def _self_signed(names: list[str]) -> bytes:
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.x509.oid import ExtendedKeyUsageOID

    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "Somnobox")])
    hosts = x509.SubjectAlternativeName([x509.DNSName(name) for name in names if name.isascii()])
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(_VALID[0])
        .not_valid_after(_VALID[1])
        .add_extension(hosts, critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    secret = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem) + secret
