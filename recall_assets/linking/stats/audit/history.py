"""What an audit remembers from one run to the next."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from recall_assets.linking.stats.audit.versions import Progress
from recall_assets.linking.stats.checks import MOST_LOOKS

Choice = dict[str, Any]  # numbers and lists of numbers, as JSON keeps them
# Returns the first choice recorded under a name, or else records and returns choose(). None is not recorded.
Settle = Callable[[str, Callable[[], Choice | None]], Choice | None]


class Choices(dict[str, Any]):
    """A record of choices in memory."""

    def settle(self, name: str, choose: Callable[[], Any]) -> Any:
        if name not in self and (choice := choose()) is not None:
            self[name] = choice
        return self.get(name)


@dataclass
class History:
    """Of an audit of n pairs. The defaults are those of one that has no other versions of its data."""

    settle: Settle
    # (n + gone, MOST_LOOKS) the outcome of every look on record, also at pairs that have left the data.
    # The audit adds to it.
    looks: np.ndarray
    carried: Progress | None = None  # from the last version of the data
    new_pairs: int | None = None  # that the last version did not have
    earlier_repeats: int = 0  # second and third looks that were taken before this version

    @classmethod
    def blank(cls, settle: Settle, pairs: int) -> "History":
        return cls(settle, np.zeros((pairs, MOST_LOOKS), np.int8))

    def keep(self, batches: int, progress: Progress) -> None:
        """Keep, for the next version, where so many batches have led. Nobody has seen the last one yet."""

    def spare_share(self) -> float:
        """The chance of failure that a new audit would get, as a share of what the first one got."""
        return 0.0

    def take_spare_share(self) -> None:
        """A new audit begins, so the next will get less."""
