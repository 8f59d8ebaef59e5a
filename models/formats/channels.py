"""Which of a file's signals are EEG, under what names, and in what unit."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ...hw.electrodes import electrode_name, is_emg, position
from ...hw.sources.boards import UNUSED, name_inputs
from .contents import EEG, EMG, OTHER, TRIGGER, Signal
from .file_hints import UV_PER_UNIT, Facts

_TRIGGER = re.compile(r"(STATUS|STIM?|TRIG(GERS?)?|MARKERS?|EVENTS?)[\s_]*(CHANNEL|\d*)", re.I)
_NOT_EEG = re.compile(
    r"E[MOCKR]G|(?<![A-Z])(ACC|AUX|ANALOG|BATTERY|CHIN|COUNTER|DC|EDA|EVENT|GSR|GYRO|LOC|MARK|"
    r"PHOTIC|PLETH|PPG|PULSE|RESP|ROC|SAO2|SPO2|STATUS|STI|TEMP|TIME|TRIG)",
    re.IGNORECASE,
)
# Beyond the 10-10 sites: a declared type, the ears and mastoids, 10-05 sites and bipolar pairs.
_ALSO_EEG = re.compile(r"EEG.*|[AM][12]|[ACFINOPT]{1,3}(Z|\d+H?)(-\w+)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(EEG|EXG|ELECTRODE|[A-H])?[\s_#-]*(CH|CHAN|CHANNEL)?[\s_#-]*\d+", re.I)
_BIOSEMI_EXTERNAL = re.compile(r"EXG[1-8]")

# The median standard deviation over a second. Scalp EEG has 3 to 100, and mains may add 5,000.
_LEAST_UV, _MOST_UV = 0.2, 1e6


def kind_of(signal: Signal) -> str:
    """The signal's kind.

    Its label outweighs its declared type, since many programs declare every channel as EEG.
    """
    if signal.kind != EEG:
        return signal.kind
    if _TRIGGER.fullmatch(signal.label):
        return TRIGGER
    if is_emg(signal.label):
        return EMG
    return OTHER if _NOT_EEG.search(signal.label) else EEG


def looks_like_eeg(label: str) -> bool:
    name = electrode_name(label)
    return _is_named(name) or bool(_NUMBERED.fullmatch(name))


def apart_from_sites(signals: Sequence[Signal], notes: list[str]) -> Sequence[Signal]:
    """Rename BioSemi's numbered channels, so that they are not taken for 10-10 sites.

    On its large caps, C3 is the third electrode of cable C, and nowhere near the site C3.
    """
    if not {"A32", "B32", "C32"} <= {signal.label for signal in signals}:
        return signals
    notes.append("its channels are named by bundle, not by site, so C3 is called C003, and so on")
    return [
        replace(each, label=f"{each.label[0]}{each.label[1:]:0>3}")
        if re.fullmatch(r"[CF]\d\d?", each.label)
        else each
        for each in signals
    ]


def renamed(signals: Sequence[Signal], facts: Facts, path: Path) -> list[Signal]:
    """Apply `--electrodes OLD=NEW`. A renamed signal counts as EEG, and `OLD=-` drops one."""
    pairs = [each.partition("=") for each in facts.electrodes]
    if not any(equals for _, equals, _ in pairs):
        return list(signals)
    if not all(old.strip() and new.strip() for old, _, new in pairs):
        raise InputError("--electrodes: give either a name for each channel, or OLD=NEW pairs.")
    names = {_key(old): new.strip() for old, _, new in pairs}
    found = {_key(signal.label) for signal in signals}
    if absent := [old for old, _, new in pairs if found.isdisjoint((_key(old), _key(new)))]:
        raise InputError(
            f"{path}: has no channel {', '.join(absent)} for --electrodes to rename. "
            f"Found: {', '.join(signal.label for signal in signals)}."
        )

    def rename(signal: Signal) -> Signal:
        new = names.get(_key(signal.label))
        if new == UNUSED:
            return replace(signal, kind=OTHER)
        return replace(signal, label=new, kind=EEG) if new else signal

    return [rename(signal) for signal in signals]


def choose_eeg(
    signals: Sequence[Signal], facts: Facts, path: Path, notes: list[str]
) -> list[tuple[str, Signal]]:
    """The signals that are EEG, in a known unit, at one rate, each with its name."""
    eeg = [signal for signal in signals if kind_of(signal) == EEG]

    def leave_out(unfit: Callable[[Signal], object], why: str) -> None:
        if names := [_name(signal) for signal in eeg if unfit(signal)]:
            notes.append(f"left out {', '.join(names)}: {why}")
            eeg[:] = [signal for signal in eeg if not unfit(signal)]

    def mostly(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(_name(signal))) for signal in eeg) >= len(eeg)

    # Among electrode names, one like `Biceps` is a muscle, which a decoder would learn to read.
    if not mostly(_BIOSEMI_EXTERNAL.fullmatch):
        leave_out(lambda s: _BIOSEMI_EXTERNAL.fullmatch(s.label), "not the name of an electrode")
    if has_sites := mostly(position):
        leave_out(lambda signal: not _is_named(_name(signal)), "not the name of an electrode")
    elif mostly(looks_like_eeg):
        leave_out(lambda signal: not looks_like_eeg(signal.label), "not the name of an electrode")
    names = _names(eeg, facts, has_sites, path, notes)
    eeg[:] = names

    # --unit settles a strange unit only if no channel has a proper one.
    any_unit = facts.unit and not any(signal.unit in UV_PER_UNIT for signal in eeg)
    flaws = {signal: signal.unfit or ("" if any_unit else _unit_flaw(signal)) for signal in eeg}
    for flaw in sorted(set(flaws.values()) - {""}):
        leave_out({signal for signal in eeg if flaws[signal] == flaw}.__contains__, flaw)
    if not eeg:
        return []
    rates_hz = Counter(signal.rate_hz for signal in eeg)
    rate_hz = max(rates_hz, key=lambda rate: (rates_hz[rate], rate))
    leave_out(lambda signal: signal.rate_hz != rate_hz, f"not sampled at {rate_hz:g} Hz")

    if repeated := [name for name, n in Counter(names[signal] for signal in eeg).items() if n > 1]:
        notes.append(f"more than one channel is named {', '.join(repeated)}: these cannot be used")
    return [(names[signal], signal) for signal in eeg]


def microvolts(
    eeg: Sequence[tuple[str, Signal]], facts: Facts, path: Path, notes: list[str]
) -> Floats:
    """Load the (samples, channels) as float32. A plausible unit in the file overrides `--unit`."""
    stated = np.array([signal.unit in UV_PER_UNIT for _, signal in eeg])
    scales = np.array([UV_PER_UNIT.get(s.unit, UV_PER_UNIT[facts.unit or "uv"]) for _, s in eeg])
    samples_uv = np.empty((0, 0), np.float32)
    with np.errstate(over="ignore", invalid="ignore"):  # what float32 cannot hold is bad signal
        for column, (_, signal) in enumerate(eeg):
            values = signal.load()
            if column == 0:
                samples_uv = np.empty((len(values), len(eeg)), np.float32)
            samples_uv[:, column] = values * scales[column]
        spread_uv = _spread_uv(samples_uv, eeg[0][1].rate_hz)
    odd = spread_uv is not None and not _LEAST_UV <= spread_uv <= _MOST_UV
    said = f"varies by {spread_uv or 0:.2g} uV, which is not the size of EEG"
    if not stated.all() and not facts.unit:
        if odd:
            raise InputError(
                f"{path}: gives no unit, and read as uV it {said}. Give --unit V, mV, uV or nV."
            )
        blank = [name for (name, _), known in zip(eeg, stated, strict=True) if not known]
        whose = ", ".join(blank) if len(blank) < max(4, len(eeg)) else "the channels"
        notes.append(f"no unit is given for {whose}: read as uV. If that is wrong, give --unit")
    elif odd and facts.unit and stated.all() and set(scales) != {UV_PER_UNIT[facts.unit]}:
        samples_uv *= (UV_PER_UNIT[facts.unit] / scales).astype(np.float32)
        notes.append(f"in its stated unit it {said}, so --unit is used instead")
    elif odd:
        notes.append(f"it {said}. If the unit is wrong, give the right one with --unit")
    elif facts.unit and stated.all() and set(scales) != {UV_PER_UNIT[facts.unit]}:
        notes.append("states its own unit, so --unit is not used")
    return samples_uv


def _spread_uv(samples_uv: Floats, rate_hz: float) -> float | None:
    """The median standard deviation in up to 50 single seconds, ignoring flat channels."""
    second = max(10, round(rate_hz))
    starts = range(0, len(samples_uv) - second + 1, max(second, len(samples_uv) // 50))
    spreads_uv = np.array([samples_uv[at : at + second].std(0, dtype=float) for at in starts])
    spreads_uv = spreads_uv[np.isfinite(spreads_uv) & (spreads_uv > 0)]
    return float(np.median(spreads_uv)) if len(spreads_uv) else None


def _names(
    eeg: Sequence[Signal], facts: Facts, has_sites: bool, path: Path, notes: list[str]
) -> dict[Signal, str]:
    own = {signal: _name(signal) for signal in eeg}
    if not facts.electrodes or "=" in facts.electrodes[0]:
        if not has_sites and all(map(_NUMBERED.fullmatch, own.values())):
            notes.append(
                "its channels have only numbers. Name them in order with --electrodes, "
                "so that a model finds the same sites on the device"
            )
        return own
    if has_sites:
        if own and [name.casefold() for name in own.values()] != list(map(_key, facts.electrodes)):
            notes.append("names its own electrodes, so --electrodes is not used")
        return own
    inputs = name_inputs(facts.electrodes, [len(eeg)], str(path))
    return {eeg[index]: name for name, index in inputs.items()}


def _name(signal: Signal) -> str:
    return electrode_name(signal.label)


def _key(label: str) -> str:
    return electrode_name(label).casefold()


def _is_named(name: str) -> bool:
    return position(name) is not None or bool(_ALSO_EEG.fullmatch(name))


def _unit_flaw(signal: Signal) -> str:
    known = signal.unit in ("", *UV_PER_UNIT)
    return "" if known else f"the unit {signal.unit!r} is not V, mV, uV or nV"
