"""The certificates of a deployment: the broker's, and its clients', each with an authority of their own."""

import ipaddress
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, load_pem_private_key
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

_LIFETIME = timedelta(days=3650)
_CLOCK_ALLOWANCE = timedelta(days=365)  # A robot without a battery for its clock boots in the past.
_MAX_COMMON_NAME = 64
_AUTHORITY = (
    x509.BasicConstraints(ca=True, path_length=0),
    x509.KeyUsage(
        digital_signature=False, content_commitment=False, key_encipherment=False, data_encipherment=False,
        key_agreement=False, key_cert_sign=True, crl_sign=True, encipher_only=False, decipher_only=False,
    ),
)  # fmt: skip

Key = ec.EllipticCurvePrivateKey


@dataclass(frozen=True)
class Certificates:
    """In PEM. The authority's own key is never kept, so nobody can sign for another broker."""

    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)


def issue_certificates(hosts: Sequence[str], signer: Key | None = None) -> Certificates:
    """`hosts` are the names and addresses under which clients reach the broker. A fleet's brokers share a `signer`."""
    signer, key, issuer = signer or new_tls_key(), new_tls_key(), "trustmesh authority"
    names = x509.SubjectAlternativeName(map(_alternative_name, dict.fromkeys(hosts)))
    certificate = _sign(issuer, signer, "trustmesh broker", key, *_leaf(ExtendedKeyUsageOID.SERVER_AUTH), names)
    return Certificates(_sign(issuer, signer, issuer, signer, *_AUTHORITY), certificate, _encode(key))


class ClientAuthority:
    """Its key is kept, for robots that join later. Only the broker trusts it."""

    _NAME = "trustmesh clients"

    def __init__(self, key: bytes | None = None) -> None:
        signer = new_tls_key() if key is None else load_pem_private_key(key, None)
        if not isinstance(signer, ec.EllipticCurvePrivateKey):
            raise ValueError("not an elliptic-curve key")
        self._signer = signer

    @property
    def key(self) -> bytes:
        return _encode(self._signer)

    def own_certificate(self) -> bytes:
        return _sign(self._NAME, self._signer, self._NAME, self._signer, *_AUTHORITY)

    def issue(self, user: str) -> bytes:
        """A certificate followed by its key."""
        key, uses = new_tls_key(), _leaf(ExtendedKeyUsageOID.CLIENT_AUTH)
        return _sign(self._NAME, self._signer, user[:_MAX_COMMON_NAME], key, *uses) + _encode(key)


def _sign(issuer: str, signer: Key, subject: str, holder: Key, *extensions: x509.ExtensionType) -> bytes:
    public, now = holder.public_key(), datetime.now(UTC)
    builder = x509.CertificateBuilder(
        _name(issuer), _name(subject), public, x509.random_serial_number(), now - _CLOCK_ALLOWANCE, now + _LIFETIME
    )
    # Python 3.13 and later refuse a chain without these identifiers.
    identifiers = (
        x509.SubjectKeyIdentifier.from_public_key(public),
        x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()),
    )
    for extension in (*extensions, *identifiers):
        builder = builder.add_extension(extension, isinstance(extension, x509.BasicConstraints | x509.KeyUsage))
    return builder.sign(signer, hashes.SHA256()).public_bytes(Encoding.PEM)


def _leaf(use: x509.ObjectIdentifier) -> list[x509.ExtensionType]:
    return [x509.BasicConstraints(ca=False, path_length=None), x509.ExtendedKeyUsage([use])]


def new_tls_key() -> Key:
    return ec.generate_private_key(ec.SECP256R1())


def _encode(key: Key) -> bytes:
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
