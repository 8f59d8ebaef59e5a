"""An allocation, signed by the coordinator, sealed for one device: docs/reference/studies.md."""

import os
from dataclasses import dataclass

from cryptography.exceptions import InvalidSignature, InvalidTag
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from ...errors import InputError
from ..core.sham import Blind, Script
from ..schema import pack, require, unpack
from .signing import fingerprint

MAGIC = b"VOLITION SEALED\n"
CARD_MAGIC = b"VOLITION ENROLS\n"
FORMAT_VERSION = 1
LARGEST_BYTES = 64 * 1024
_CONTENT_BYTES = 32 * 1024  # padded to this, so that the file's size does not reveal the group
_KEY_BYTES, _SIGNATURE_BYTES = 32, 64
_NONCE = bytes(12)  # each content key is used once


@dataclass(frozen=True)
class Card:
    """What a device tells the coordinator. None of it is secret."""

    patient: str
    coordinator: str  # a fingerprint
    device_key: bytes
    format: int = FORMAT_VERSION

    def __post_init__(self) -> None:
        require(self.format == FORMAT_VERSION, f"format {self.format} needs a newer Volition")
        require(len(self.device_key) == _KEY_BYTES, "the device's key has the wrong length")


@dataclass(frozen=True)
class Allocation:
    control: bool
    scripts: dict[str, Script]  # by protocol, for both groups

    def blind(self, protocol: str) -> Blind | None:
        return Blind(self.scripts[protocol], self.control) if protocol in self.scripts else None


@dataclass(frozen=True)
class Envelope:
    card: Card
    sealed_s: float  # Unix time
    salt: bytes
    sender_key: bytes
    content: bytes


def seal(allocation: Allocation, card: Card, key: Ed25519PrivateKey, now_s: float) -> bytes:
    body, salt = pack(allocation), os.urandom(_KEY_BYTES)
    if len(body) > _CONTENT_BYTES - 4:
        raise InputError("the donors have too many trials for one allocation. Name fewer.")
    sender = _sender(key, salt)
    padded = (len(body).to_bytes(4, "little") + body).ljust(_CONTENT_BYTES, b"\0")
    content = ChaCha20Poly1305(_agree(sender, card.device_key)).encrypt(_NONCE, padded, None)
    envelope = Envelope(card, now_s, salt, sender.public_key().public_bytes_raw(), content)
    signed = MAGIC + key.public_key().public_bytes_raw() + pack(envelope)
    return signed + key.sign(signed)


def verify(data: bytes, where: str) -> Envelope:
    """Checks that the key named on the card signed it. The caller decides whether to trust it."""
    if not data.startswith(MAGIC):
        raise InputError(f"{where}: not a sealed allocation. Name a file from `volition seal`.")
    signed, body_at = data[:-_SIGNATURE_BYTES], len(MAGIC) + _KEY_BYTES
    try:
        key = Ed25519PublicKey.from_public_bytes(signed[len(MAGIC) : body_at])
        key.verify(data[-_SIGNATURE_BYTES:], signed)
        envelope = unpack(Envelope, signed[body_at:])
        require(envelope.card.coordinator == fingerprint(key), "another key signed it")
    except (InvalidSignature, ValueError):
        raise InputError(
            f"{where}: changed or damaged since it was sealed. Ask the coordinator for it again."
        ) from None
    return envelope


def key_for_device(envelope: Envelope, device_secret: bytes) -> bytes:
    return _agree(X25519PrivateKey.from_private_bytes(device_secret), envelope.sender_key)


def key_for_coordinator(envelope: Envelope, key: Ed25519PrivateKey) -> bytes:
    return _agree(_sender(key, envelope.salt), envelope.card.device_key)


def unseal(envelope: Envelope, content_key: bytes, where: str) -> Allocation:
    try:
        padded = ChaCha20Poly1305(content_key).decrypt(_NONCE, envelope.content, None)
        return unpack(Allocation, padded[4 : 4 + int.from_bytes(padded[:4], "little")])
    except (InvalidTag, ValueError):
        raise InputError(
            f"{where}: the allocation cannot be opened. Ask the coordinator to seal it again."
        ) from None


def for_session(data: bytes, content_key: bytes) -> bytes:
    """A log must replay alone, so it carries the key: the group is hidden, but not secret."""
    return content_key + data


def sealed_in_session(carried: bytes) -> bytes:
    return carried[_KEY_BYTES:]


def blind_in_session(carried: bytes, protocol: str, where: str) -> Blind | None:
    if not carried:
        return None
    envelope = verify(sealed_in_session(carried), where)
    return unseal(envelope, carried[:_KEY_BYTES], where).blind(protocol)


def _sender(key: Ed25519PrivateKey, salt: bytes) -> X25519PrivateKey:
    """Derived, not random, so that the coordinator's key alone can open the file again."""
    derive = HKDF(SHA256(), _KEY_BYTES, salt, b"volition allocation sender").derive
    return X25519PrivateKey.from_private_bytes(derive(key.private_bytes_raw()))


def _agree(own: X25519PrivateKey, other: bytes) -> bytes:
    try:
        shared = own.exchange(X25519PublicKey.from_public_bytes(other))
    except ValueError:
        raise InputError("the device's card holds no usable key. Enrol the device again.") from None
    return HKDF(SHA256(), _KEY_BYTES, None, b"volition allocation content").derive(shared)
