"""Numbers and tables as text, for the command line and the reports."""

from collections.abc import Sequence


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.0%}"


def amount(value: float | None, unit: str, digits: int = 1) -> str:
    return "-" if value is None else f"{value:.{digits}f} {unit}".rstrip()


def clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes}:{rest:02}"


def bridged(share: float) -> str:
    """How much of the EEG was made up to fill short gaps."""
    amount = f"{share:.1%}" if share >= 0.001 else "under 0.1%"
    return f"{amount} of the samples were lost in short gaps, and bridged"
