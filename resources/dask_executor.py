"""Work on chunks, run by the workers of a `dask.distributed` cluster."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from itertools import count
from typing import Any

from resources.errors import ResourceError

CONNECT_SECONDS = 10
WORKER_SECONDS = 60


class DaskExecutor:
    """Tasks read and write the store themselves and leave nothing else behind, so any can be run again."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise ResourceError("A scheduler address needs Dask. Install the extra 'dask'.") from None
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ResourceError(
                f"No Dask scheduler answers at {address} ({error}). "
                "Start one with 'dask scheduler', or drop the address."
            ) from None
        self._address = address
        self._turns = count()  # over all maps, so that two at once do not start on the same worker
        try:
            self._require_workers()
        except ResourceError:
            self.close()
            raise

    def _require_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, WORKER_SECONDS)
        except TimeoutError:
            raise ResourceError(
                f"The scheduler has no workers. Start some with 'dask worker {self._address}'."
            ) from None

    @property
    def workers(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    @property
    def threads_per_process(self) -> int:
        return min(self._client.nthreads().values(), default=1)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        """Each worker gets one copy of `function` for all its items, so what that caches lasts the map."""
        pending: deque[Any] = deque()
        threads = [worker for worker, own in self._client.nthreads().items() for _ in range(own)]
        shared = self._client.submit(_Opaque(function), pure=False)
        try:
            for item in items:
                worker = threads[next(self._turns) % len(threads)] if threads else None
                # Left to itself, Dask would queue every task on the worker that got the function first.
                place = {"workers": [worker], "allow_other_workers": True} if worker else {}
                pending.append(self._client.submit(_apply, shared, _Opaque(item), pure=False, **place))
                if len(pending) > 2 * max(len(threads), 1):
                    yield self._result(pending.popleft())
            while pending:
                yield self._result(pending.popleft())
        finally:
            if self._client.status == "running":
                self._client.cancel([*pending, shared])

    def _result(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            while True:
                try:
                    return future.result(WORKER_SECONDS)
                except TimeoutError:  # a long task, one that no worker is left to run, or its own error
                    if future.done():
                        return future.result()
                    self._require_workers()
        except FileNotFoundError as error:
            raise ResourceError(
                f"A Dask worker cannot see the store at {error.filename or error}. Put the store on gs://, "
                "or in a folder that every worker has at the same path."
            ) from None
        except KilledWorker:
            raise ResourceError(
                "Dask workers keep dying on one chunk, most likely for lack of memory. "
                "Give them more, or lower the memory setting."
            ) from None
        except CancelledError as error:
            raise ConnectionError(f"The Dask scheduler at {self._address} was lost") from error

    def close(self) -> None:
        self._client.close()


class _Opaque:
    """Keeps Dask from searching a value for keys, and from rebuilding its tuples. A call gives it back."""

    def __init__(self, value: Any) -> None:
        self._value = value

    def __call__(self) -> Any:
        return self._value


def _apply(function: Callable[[Any], Any], item: _Opaque) -> Any:
    return function(item())
