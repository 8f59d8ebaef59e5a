"""What every operation runs inside."""

import contextlib
from collections.abc import Iterator

from ...errors import VolitionError
from ...progress import OnProgress, reporting_to


@contextlib.contextmanager
def operation(progress: OnProgress | None = None) -> Iterator[list[str]]:
    """Gives the list to which warnings are added. If the work fails, its error carries them."""
    warnings: list[str] = []
    try:
        with reporting_to(progress):
            yield warnings
    except VolitionError as error:
        error.warnings = (*warnings, *error.warnings)
        raise
