"""Where work on chunks runs."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from itertools import chain, islice
from threading import Semaphore
from typing import Any, Protocol


class Executor(Protocol):
    @property
    def workers(self) -> int: ...

    @property
    def threads_per_process(self) -> int:
        """How many of the workers share the smallest process."""

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Results in order. Only a few items are taken ahead, and both arguments can be pickled."""


class Threads:
    def __init__(self, workers: int | None = None) -> None:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        self.workers = self.threads_per_process = workers or min(cores or 1, 16)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        items = iter(items)
        first = list(islice(items, 2))
        if len(first) < 2:  # a new thread would cost more than a small item does
            yield from map(function, first)
            return
        items = chain(iter(first), items)
        del first  # or these two would keep their memory to the end
        pool = ThreadPoolExecutor(self.workers)
        pending: deque[Future[Any]] = deque()
        try:
            for item in items:
                pending.append(pool.submit(function, item))
                if len(pending) > self.workers + 1:
                    yield pending.popleft().result()
            while pending:
                yield pending.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    def sharing(self) -> Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]:
        """A `map` for steps that feed each other. Together they use no more cores than one would."""
        cores = Semaphore(self.workers)

        def on_a_core(function: Callable[[Any], Any], item: Any) -> Any:
            with cores:
                return function(item)

        return lambda function, items: self.map(partial(on_a_core, function), items)
