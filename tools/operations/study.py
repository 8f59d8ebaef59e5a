"""A study coordinator's work: allocating patients, sealing their groups, and unblinding."""

import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ...errors import InputError
from ...files import check_output, open_input, read_limited, write_atomically
from ...runtime.log import format as log
from ...runtime.orders import allocation as sealed
from ...runtime.orders.signing import fingerprint
from ...runtime.schema import require, unpack
from ..study import minimisation
from ..study.donor import script_from
from ..study.patient_table import MOST_PATIENTS, identity, read_patients, write_list
from .context import operation

# It may ask for a passphrase, so it is called only once the other inputs have been checked.
ReadKey = Callable[[Path], Ed25519PrivateKey]


@dataclass(frozen=True)
class AllocateResult:
    patients: int
    added: int
    balance: dict[str, minimisation.GroupBalance]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class SealResult:
    """It says nothing of the group."""

    card: sealed.Card
    protocols: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class UnblindResult:
    patient: str
    group: str  # real or sham


def allocate(patients: Path, output: Path, seed: int | None = None) -> AllocateResult:
    """Adds the table's patients to the list at `output`. Those on it keep their groups."""
    with operation() as warnings:
        people = {}
        if output.is_file() and output.stat().st_size:
            listed = read_patients(output, warnings, grouped=True)
            people = {identity(each.patient): each for each in listed}
        else:
            check_output(output)
        kept = len(people)
        for each in read_patients(patients, warnings):  # a corrected age is taken over
            earlier = people.get(identity(each.patient), each)
            people[identity(each.patient)] = replace(each, group=earlier.group)
        if len(people) > MOST_PATIENTS:
            raise InputError(
                f"{output}: a list holds up to {MOST_PATIENTS:,} patients. Start another."
            )
        seed = secrets.randbits(64) if seed is None else seed
        placed = minimisation.allocate(list(people.values()), seed)
        write_list(output, placed)
        balance = minimisation.balance(placed)
        return AllocateResult(len(placed), len(placed) - kept, balance, tuple(warnings))


def seal(
    list_path: Path,
    card_path: Path,
    donors: Sequence[Path],
    output: Path,
    *,
    key_path: Path,
    read_key: ReadKey,
) -> SealResult:
    """`donors` are sessions of real therapy, whose times of stimulation sham therapy plays back."""
    with operation() as warnings:
        check_output(output, replaces=sealed.MAGIC)
        card = _read_card(card_path)
        people = read_patients(list_path, warnings, grouped=True)
        group = {identity(each.patient): each.group for each in people}.get(identity(card.patient))
        if group is None:
            raise InputError(f"{list_path}: {card.patient} is not in it. Use `volition allocate`.")
        by_protocol: dict[str, list[log.SessionLog]] = {}
        for session in map(log.SessionLog, donors):
            by_protocol.setdefault(session.header.protocol, []).append(session)
        scripts = {protocol: script_from(sessions) for protocol, sessions in by_protocol.items()}
        key = read_key(key_path)
        if fingerprint(key.public_key()) != card.coordinator:
            raise InputError(
                f"{key_path}: the device was enrolled with another key ({card.coordinator}). "
                "Use that one."
            )
        allocation = sealed.Allocation(group == "sham", scripts)
        write_atomically(output, sealed.seal(allocation, card, key, time.time()))
        return SealResult(card, tuple(scripts), tuple(warnings))


def unblind(path: Path, *, key_path: Path, read_key: ReadKey) -> UnblindResult:
    """`path` is a session or a sealed allocation."""
    with open_input(path) as file:
        is_session = file.read(len(log.MAGIC)) == log.MAGIC
    if not is_session:
        data = read_limited(path, sealed.LARGEST_BYTES, "an allocation")
    elif not (data := sealed.sealed_in_session(log.SessionLog(path).header.allocation)):
        raise InputError(f"{path}: not therapy in a study, so it has no group. Name another.")
    envelope, key = sealed.verify(data, str(path)), read_key(key_path)
    card = envelope.card
    if fingerprint(key.public_key()) != card.coordinator:
        raise InputError(
            f"{key_path}: not the coordinator's key ({card.coordinator}). Ask them to unblind."
        )
    allocation = sealed.unseal(envelope, sealed.key_for_coordinator(envelope, key), str(path))
    return UnblindResult(card.patient, "sham" if allocation.control else "real")


def _read_card(path: Path) -> sealed.Card:
    data = read_limited(path, sealed.LARGEST_BYTES, "a card")
    try:
        require(data.startswith(sealed.CARD_MAGIC), "it does not start as one")
        return unpack(sealed.Card, data.removeprefix(sealed.CARD_MAGIC))
    except ValueError as problem:
        raise InputError(
            f"{path}: not a device's card ({problem}). Make one with `volition enrol`."
        ) from None
