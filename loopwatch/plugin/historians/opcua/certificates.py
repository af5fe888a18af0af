"""loopwatch's own certificate, and whether to trust the server's."""

import os
import socket
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.x509.oid import ExtendedKeyUsageOID
from filelock import FileLock

from loopwatch.plugin.errors import Outage
from loopwatch.plugin.settings.opcua import OpcUaSettings

FOLDER = "opcua"

# A new certificate has to be trusted on the server again, so a short life would mean an outage every so often.
_LIFE_DAYS = 20 * 365


@dataclass(frozen=True)
class Identity:
    """A certificate and its key, both as DER. A server wants the session to name the certificate's `uri`."""

    path: Path
    certificate: bytes
    key: bytes
    uri: str
    thumbprint: str


def own_identity(settings: OpcUaSettings, state_dir: Path) -> Identity:
    """The certificate of the settings, or else one that is made on first use and kept in `state_dir`."""
    if settings.certificate_file and settings.private_key_file:
        path, key_path = settings.certificate_file, settings.private_key_file
    else:
        path, key_path = state_dir / FOLDER / "loopwatch.der", state_dir / FOLDER / "loopwatch.key"
        try:
            _make_if_absent(path, key_path)
        except OSError as error:
            raise Outage(f"cannot keep an OPC UA certificate in {path.parent}: {error.strerror}") from None
    certificate = _read_certificate(path)
    stored = _read(key_path)
    password = settings.private_key_password.get_secret_value().encode() if settings.private_key_password else None
    load = serialization.load_pem_private_key if b"-----BEGIN" in stored else serialization.load_der_private_key
    try:
        key = load(stored, password)
    except (ValueError, TypeError):
        raise Outage(f"{key_path} is not a PEM or DER private key, or `private_key_password` does not fit") from None
    if key.public_key() != certificate.public_key():
        raise Outage(f"{key_path} is not the key of the certificate {path}")
    names = [part.value for part in certificate.extensions if isinstance(part.value, x509.SubjectAlternativeName)]
    uris = [uri for name in names for uri in name.get_values_for_type(x509.UniformResourceIdentifier)]
    if not uris:
        raise Outage(f"the certificate {path} needs an application URI among its alternative names")
    der = serialization.Encoding.DER
    plain_key = key.private_bytes(der, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return Identity(path, certificate.public_bytes(der), plain_key, uris[0], _thumbprint(certificate))


def trusted_certificate(settings: OpcUaSettings, offered: bytes) -> bytes:
    """The server's own certificate out of the chain that it offers, if the settings name that very one."""
    server = f"the OPC UA server at {settings.url}"
    try:
        # A DER certificate gives its length in its third and fourth bytes.
        leaf = offered[: 4 + int.from_bytes(offered[2:4])]
        certificate = x509.load_der_x509_certificate(leaf)
    except ValueError:
        raise Outage(f"{server} sent no readable certificate") from None
    fingerprint = certificate.fingerprint(hashes.SHA256()).hex()
    file = settings.server_certificate_file
    if fingerprint != settings.server_fingerprint and not (file and _read_certificate(file) == certificate):
        why = "is not the one in the settings" if file or settings.server_fingerprint else "is not trusted yet"
        raise Outage(
            f"the certificate of {server} {why}. It is for {certificate.subject.rfc4514_string()!r}, with the "
            f"thumbprint {_thumbprint(certificate)}. If the server's own console shows the same, trust it by "
            f"putting `server_fingerprint: {fingerprint}` under `historian`"
        )
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not first <= datetime.now(UTC) <= last:
        raise Outage(
            f"the certificate of {server} is valid only from {first:%Y-%m-%d} to {last:%Y-%m-%d}; "
            "renew it, or correct this machine's clock"
        )
    return leaf


def _thumbprint(certificate: x509.Certificate) -> str:
    """SHA-1, by which servers list certificates. It is only for people to compare."""
    return certificate.fingerprint(hashes.SHA1()).hex().upper()


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise Outage(f"cannot read {path}: {error.strerror}") from None


def _read_certificate(path: Path) -> x509.Certificate:
    stored = _read(path)
    load = x509.load_pem_x509_certificate if b"-----BEGIN" in stored else x509.load_der_x509_certificate
    try:
        return load(stored)
    except ValueError:
        raise Outage(f"{path} is not a PEM or DER certificate") from None


def _make_if_absent(path: Path, key_path: Path) -> None:
    """Worker processes start together, and must all end up with the same certificate."""
    if path.exists():
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if path.exists():
            return
        key, host = cert_gen.generate_private_key(), socket.gethostname().encode("idna").decode()
        names = [x509.UniformResourceIdentifier(f"urn:{host}:loopwatch"), x509.DNSName(host)]
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        certificate = cert_gen.generate_self_signed_app_certificate(key, "loopwatch", {}, names, uses, _LIFE_DAYS)
        _write(key_path, cert_gen.dump_private_key_as_pem(key), 0o600)
        _write(path, certificate.public_bytes(serialization.Encoding.DER), 0o644)


def _write(path: Path, content: bytes, mode: int) -> None:
    unfinished = path.with_name(f"{path.name}.part")
    unfinished.unlink(missing_ok=True)
    with open(unfinished, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    unfinished.replace(path)
