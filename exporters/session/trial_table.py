"""A session's trials as a table."""

from ...models.evaluation.session_review import Review

_TRIAL = ("go_s", "end_s", "label", "result", "fired", "latency_s")
_TRAIN = ("start_s", "end_s", "channel", "peak_ma", "pulse_width_us", "frequency_hz", "charge_mc")
_JOINT = ("joint_range_deg", "joint_speed_deg_s")
HEAD = ("trial", *_TRIAL, *(f"train_{name}" for name in _TRAIN), *_JOINT, "practice")


def trial_rows(found: Review) -> list[list[object]]:
    return [
        [
            number,
            *(_tidy(getattr(trial, name)) for name in _TRIAL),
            *(_tidy(getattr(trial.train, name)) if trial.train else None for name in _TRAIN),
            *(_tidy(getattr(trial, name)) for name in _JOINT),
            int(trial.practice),
        ]
        for number, trial in enumerate(found.trials, 1)
    ]


def _tidy(value: object) -> object:
    if isinstance(value, bool):
        return int(value)
    return round(value, 6) if isinstance(value, float) else value
