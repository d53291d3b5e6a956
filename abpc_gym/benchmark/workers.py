"""Where episodes run: here, in joblib's processes, or on a Dask cluster."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import joblib
from joblib.externals.loky import get_reusable_executor

from abpc_gym import _checks
from abpc_gym.agents.user_code import edited_modules
from abpc_gym.benchmark.provenance import code_fingerprint

Runner = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]


@contextmanager
def run_all(jobs: int, scheduler: str | None = None, users_code: bool = False) -> Iterator[Runner]:
    """Yield a function that calls a function on each tuple of arguments, and yields the results as they finish.

    Workers outlive a run, and keep the modules that they imported. So for ``users_code`` local workers are started
    anew, and a cluster's are asked whether any of it has been edited since.
    """
    if _checks.integer("jobs", jobs, -1, 1024) == 0:
        raise ValueError("jobs must be 1 or more, or -1 for one process on each core; got 0.")
    with ExitStack() as stack:
        if scheduler is None:
            if users_code and jobs != 1:
                get_reusable_executor().shutdown()
            stack.enter_context(joblib.parallel_config("loky", n_jobs=jobs, inner_max_num_threads=1))
        else:
            distributed = _checks.require("distributed", "cluster", "A run on a Dask scheduler")
            try:
                client = stack.enter_context(distributed.Client(scheduler, timeout=10))
            except (OSError, ValueError) as error:
                raise ConnectionError(
                    f"No Dask scheduler answers at {scheduler!r} ({error}). Give the address that it printed."
                ) from error
            if set(client.run(code_fingerprint).values()) - {code_fingerprint()}:
                raise ValueError(
                    "The Dask workers run another version of abpc-gym. Install this one, and restart them."
                )
            if users_code:
                if edited := sorted({name for names in client.run(edited_modules).values() for name in names}):
                    raise ValueError(f"The Dask workers still run the old code of {', '.join(edited)}. Restart them.")
                stack.callback(client.run, edited_modules)  # takes note of what this run made them import
            stack.enter_context(joblib.parallel_config("dask", client=client, n_jobs=-1))

        def run(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
            calls = (joblib.delayed(function)(*each) for each in arguments)
            return joblib.Parallel(return_as="generator_unordered", max_nbytes=None)(calls)

        yield run
