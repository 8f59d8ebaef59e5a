"""The device's own settings, in a TOML file that `setup` writes and a person may edit."""

import json
from dataclasses import MISSING, dataclass, field, fields
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...hw.stimulators import Wiring
from ...toml_input import plain_spec, read_toml
from ..core.dose import RANGES, Dose
from ..orders.prescription import check_patient
from ..schema import require

FORMAT_VERSION = 1
_GPIO_LIBRARIES = {"gpiod": "gpiod", "rpi.gpio": "RPi.GPIO"}
_LIMITED = ("current_ma", "pulse_width_us", "frequency_hz", "duration_s")


def _setting(default: object, comment: str) -> Any:
    return field(default=default, metadata={"comment": comment})


@dataclass(frozen=True)
class Settings:
    patient: str
    max_current_ma: float = _setting(0.0, "a prescription over any of these limits is refused")
    max_pulse_width_us: int = 500
    max_frequency_hz: float = 100.0
    max_duration_s: float = 10.0
    source: str = _setting("", "as after --source")
    electrodes: str = _setting("", "the board's inputs in order, as in C3,Cz,C4,-")
    stimulator: str = _setting("", "as after --stim")
    stop_switch_pin: int = _setting(0, "a GPIO number, or 0 for none")
    heartbeat_pin: int = 0
    gpio_library: str = _setting("gpiod", "or RPi.GPIO")
    button_pin: int = _setting(0, "for wearing with no screen: starts and stops a session")
    light_pin: int = 0
    low_battery_pin: int = 0
    screen_port: int = _setting(8470, "0 takes any free port")
    screen_on_network: bool = _setting(False, "for a tablet, which then needs the pairing code")
    joint: str = _setting("", "motion sensors, as after --joint")
    lsl_out: str = _setting("", "a name under which to publish markers and decisions")
    exchange: str = _setting("", "a USB stick or synced folder, for a home with no inbound access")
    keep_free_mib: int = _setting(500, "below this, sessions with a confirmed copy are deleted")

    def __post_init__(self) -> None:
        check_patient(self.patient)
        for key in _LIMITED:
            value, highest = getattr(self, f"max_{key}"), RANGES[key][1]
            require(0 <= value <= highest, f"max_{key} is {value:g}, but must be 0 to {highest}")
        require(self.keep_free_mib >= 0, "keep_free_mib must not be negative")
        require(0 <= self.screen_port <= 65535, "screen_port must be 0 to 65535")
        pins = [getattr(self, each.name) for each in fields(self) if each.name.endswith("_pin")]
        if self.stimulator.startswith("gpio:") and self.stimulator[5:].isdecimal():
            pins.append(int(self.stimulator[5:]))
        used = [pin for pin in pins if pin]
        require(all(0 < pin <= 27 for pin in used), "a GPIO number must be 1 to 27")
        require(len(set(used)) == len(used), "one GPIO pin is given two jobs")
        require(self.gpio_library in _GPIO_LIBRARIES.values(), "gpio_library is gpiod or RPi.GPIO")
        try:
            _ = self.stimulator and self.wiring().traits
        except InputError as problem:
            raise ValueError(str(problem).rstrip(".")) from None

    def wiring(self, stimulator: str | None = None) -> Wiring:
        if not (stimulator := stimulator or self.stimulator):
            raise InputError(
                "the device has no stimulator. Name one with `volition setup --stim T`."
            )
        return Wiring(
            stimulator, self.stop_switch_pin or None, self.heartbeat_pin or None, self.gpio_library
        )

    def excesses(self, dose: Dose) -> list[str]:
        return [
            f"{key} is {getattr(train, key):g} for {name}, and the limit is {limit:g}"
            for name, train in dose.trains.items()
            for key in _LIMITED
            if not getattr(train, key) <= (limit := getattr(self, f"max_{key}"))
        ]


def read_settings(path: Path) -> Settings:
    keys = ["format", *(each.name for each in fields(Settings))]
    table = read_toml(path, "a device's settings", keys)
    if (version := table.get("format", int, FORMAT_VERSION)) != FORMAT_VERSION:
        raise InputError(f"{path}: format {version} needs a newer Volition. Upgrade it.")
    table.allow(keys)
    values: dict[str, Any] = {
        each.name: table.get(each.name, each.type)  # type: ignore[arg-type]
        for each in fields(Settings)
        if each.default is MISSING or each.name in table.keys()  # noqa: SIM118
    }
    for key in values.keys() & {"source", "stimulator"}:
        values[key] = plain_spec(values[key])
    if library := values.get("gpio_library"):
        values["gpio_library"] = _GPIO_LIBRARIES.get(library.strip().lower(), library)
    try:
        return Settings(**values)
    except ValueError as problem:
        raise InputError(f"{path}: {problem}.") from None


def settings_text(settings: Settings) -> str:
    lines = [f"format = {FORMAT_VERSION}"]
    for each in fields(Settings):
        line = f"{each.name} = {json.dumps(getattr(settings, each.name), ensure_ascii=False)}"
        lines.append(f"{line}  # {each.metadata['comment']}" if each.metadata else line)
    return "\n".join([*lines, ""])
