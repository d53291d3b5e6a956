"""Where episodes run: here, in joblib's processes, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import joblib

from abpc_gym import _checks

Runner = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]


@contextmanager
def run_all(jobs: int, scheduler: str | None = None) -> Iterator[Runner]:
    """Yield a function that calls a function on each tuple of arguments, and yields the results as they finish."""
    if _checks.integer("jobs", jobs, -1, 1024) == 0:
        raise ValueError("jobs must be 1 or more, or -1 for one process on each core; got 0.")
    with ExitStack() as stack:
        if scheduler is None:
            stack.enter_context(joblib.parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1))
        else:
            distributed = _checks.require("distributed", "cluster", "A run on a Dask scheduler")
            try:
                client = stack.enter_context(distributed.Client(scheduler, timeout=10))
            except (OSError, ValueError) as error:
                raise ConnectionError(
                    f"No Dask scheduler answers at {scheduler!r} ({error}). Give the address that it printed."
                ) from error
            stack.enter_context(joblib.parallel_config("dask", client=client, n_jobs=-1))

        def run(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
            calls = (joblib.delayed(function)(*each) for each in arguments)
            return joblib.Parallel(return_as="generator_unordered", max_nbytes=None)(calls)

        yield run
