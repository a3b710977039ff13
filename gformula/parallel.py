"""Runs independent tasks here, on this machine's cores, or on a Dask cluster, all through joblib."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, TypeVar

from gformula.errors import GFormulaError

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Result = TypeVar("Result")


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _on_one_thread(function: Callable[[Shared, Task], Result], shared: Shared, task: Task) -> Result:
    """BLAS sums in another order on more threads, which would make results depend on the machine's load."""
    with _thread_pools().limit(limits=1):
        return function(shared, task)


@dataclass(frozen=True)
class Workers:
    n_jobs: int | None = None
    """As in joblib. None is one, unless `joblib.parallel_config` says otherwise."""
    progress: bool | None = None
    """None shows a bar in a terminal or a notebook, once the work has taken a second."""

    def __post_init__(self) -> None:
        if self.n_jobs is not None and (not hasattr(self.n_jobs, "__index__") or self.n_jobs == 0):
            raise GFormulaError(
                f"`n_jobs` is a number of processes, or -1 for all cores, not {self.n_jobs!r}."
            )

    def map(
        self,
        function: Callable[[Shared, Task], Result],
        shared: Shared,
        tasks: Sequence[Task],
        sizes: Sequence[int],
        label: str,
    ) -> list[Result]:
        """`function(shared, task)` for each task, in order. The progress bar counts `sizes`."""
        results = []
        with (
            self._bar(sum(sizes), label) as advance,
            closing(self._results(function, shared, tasks)) as pending,
        ):
            for result, size in zip(pending, sizes):
                results.append(result)
                advance(size)
        return results

    def _results(
        self, function: Callable[[Shared, Task], Result], shared: Shared, tasks: Sequence[Task]
    ) -> Any:
        if self.n_jobs in (None, 1) and "joblib" not in sys.modules:
            yield from (_on_one_thread(function, shared, task) for task in tasks)
            return
        import joblib

        parallel = joblib.Parallel(self.n_jobs, return_as="generator")
        yield from parallel(joblib.delayed(_on_one_thread)(function, shared, task) for task in tasks)

    @contextmanager
    def _bar(self, total: int, label: str) -> Iterator[Callable[[int], object]]:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        if not (watched if self.progress is None else self.progress):
            yield lambda size: None
            return
        from tqdm import tqdm

        with tqdm(total=total, desc=label, unit="", delay=0 if self.progress else 1, leave=False) as bar:
            yield bar.update
