"""A device's part in a blinded study. Neither ssh nor a therapist's key can change it."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from ...errors import InputError
from ...files import read_limited, sync_folder, write_atomically
from ..core.sham import Blind
from ..orders import allocation as sealed
from ..schema import pack, require, unpack
from .folder import Device
from .order_checks import RefusedError


@dataclass(frozen=True)
class _Enrolment:
    card: sealed.Card
    secret: bytes
    allocation: bytes = b""  # the sealed file

    def __post_init__(self) -> None:
        require(_public(self.secret) == self.card.device_key, "its key is wrong")


def enrol(device: Device, coordinator: str) -> sealed.Card:
    """Joins a study, so that therapy needs an allocation. Enrolling again gives the same card."""
    with device.lock("install", wait=True):
        _check_apart(device, coordinator)
        try:
            card = _read(device).card
        except RefusedError:  # new, or damaged: either way it needs a newly sealed allocation
            secret = X25519PrivateKey.generate().private_bytes_raw()
            card = sealed.Card(device.settings().patient, coordinator, _public(secret))
            _path(device).parent.mkdir(mode=0o700, exist_ok=True)
            sync_folder(device.root)
            write_atomically(_path(device), pack(_Enrolment(card, secret)), private=True)
        if card.coordinator != coordinator:
            raise RefusedError(
                f"this device has a coordinator already ({card.coordinator}). "
                "For another study, set it up in a new folder."
            )
        return card


def accept(device: Device, data: bytes, where: str) -> None:
    """Stores a sealed allocation, which holds from the next session on."""
    with device.lock("install", wait=True):
        if not enrolled(device):
            raise RefusedError("this device is in no study. Use `volition enrol --coordinator`.")
        enrolment = _read(device)
        envelope, content_key = _open(device, enrolment, data, where)
        sealed.unseal(envelope, content_key, where)
        if enrolment.allocation not in (b"", data):
            in_force = sealed.verify(enrolment.allocation, "the device's allocation")
            if envelope.sealed_s <= in_force.sealed_s:
                raise RefusedError(f"{where}: older than the allocation in force. Seal it again.")
        write_atomically(_path(device), pack(replace(enrolment, allocation=data)), private=True)


def enrolled(device: Device) -> bool:
    """Goes by the folder, so that losing the file in it does not take the device out of a study."""
    return os.path.lexists(_path(device).parent)


def for_therapy(device: Device, protocol: str) -> tuple[Blind | None, bytes]:
    """The blinding for the step, and the bytes for the log. No refusal depends on the group."""
    if not enrolled(device) or protocol == "rest":  # which stimulates nobody
        return None, b""
    enrolment, where = _read(device), "the study's allocation"
    if not enrolment.allocation:
        raise RefusedError("this device is in a study, and has no allocation. Ask the coordinator.")
    try:
        envelope, content_key = _open(device, enrolment, enrolment.allocation, where)
        blind = sealed.unseal(envelope, content_key, where).blind(protocol)
    except InputError as error:
        raise RefusedError(str(error)) from None
    if blind is None:
        raise RefusedError(f"{where} does not cover {protocol}. Ask the coordinator for another.")
    return blind, sealed.for_session(enrolment.allocation, content_key)


def _open(
    device: Device, enrolment: _Enrolment, data: bytes, where: str
) -> tuple[sealed.Envelope, bytes]:
    envelope, patient = sealed.verify(data, where), device.settings().patient
    card = envelope.card
    if card.coordinator != enrolment.card.coordinator:
        raise RefusedError(f"{where}: not sealed by this study's coordinator. Ask them for it.")
    _check_apart(device, card.coordinator)
    if card.patient != patient:
        raise RefusedError(f"{where}: for {card.patient}, and this device is {patient}'s.")
    if card != enrolment.card:
        raise RefusedError(f"{where}: sealed for another device. Send the coordinator this card.")
    return envelope, sealed.key_for_device(envelope, enrolment.secret)


def _check_apart(device: Device, coordinator: str) -> None:
    state = device.state()
    if coordinator in (*state.trusted, *state.revoked):
        raise RefusedError(
            f"the key {coordinator} is a therapist's. A coordinator needs a key of their own."
        )


def _read(device: Device) -> _Enrolment:
    try:
        data = read_limited(_path(device), sealed.LARGEST_BYTES, "an enrolment")
        enrolment = unpack(_Enrolment, data)
        if enrolment.allocation:
            sealed.verify(enrolment.allocation, "the allocation")
    except (InputError, ValueError):
        raise RefusedError(
            f"{_path(device)}: the study's allocation is lost or damaged, so there is no therapy. "
            "Enrol the device again, and ask the coordinator for a new allocation."
        ) from None
    return enrolment


def _path(device: Device) -> Path:
    return device.root / "study" / "enrolment"


def _public(secret: bytes) -> bytes:
    return X25519PrivateKey.from_private_bytes(secret).public_key().public_bytes_raw()
