"""Spreads independent work over this machine's cores, or over a Dask cluster."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from joblib import Parallel, delayed, parallel_config

from ..errors import FaultError, require_extra
from ..progress import progress

T = TypeVar("T")
_CONNECT_S = 10


@contextlib.contextmanager
def workers(jobs: int, dask_address: str | None = None) -> Iterator[None]:
    """Make `spread` use these workers. Outside this context, tasks run one after another."""
    if dask_address is None:
        with parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1):
            yield
        return
    require_extra("cluster", "distributed")
    from distributed import Client

    try:
        client = Client(dask_address, timeout=_CONNECT_S)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise FaultError(
            f"--dask {dask_address}: no scheduler answers ({error}). Check the address."
        ) from None
    with client, parallel_config("dask", n_jobs=-1):
        yield


def spread(work: Callable[..., T], tasks: Sequence[Sequence[Any]], doing: str) -> list[T]:
    """Return `work(*task)` for each task, in order.

    Tasks carry their data, so workers need no access to files.
    """
    results = Parallel(return_as="generator")(delayed(work)(*task) for task in tasks)
    return list(progress(results, doing, len(tasks)))
