"""Which columns to compare: those that agree for matches, and not for mere neighbours.

No match is known, so tie points stand in for them: pairs that a text, or else a position, singles out.
"""

from typing import NamedTuple

import numpy as np

from recall_assets.linking.attributes.comparison import Comparison
from recall_assets.linking.stages.choosing.attributes import LEAST_OVERLAP, Attribute, attributes_of, paired
from recall_assets.linking.stages.choosing.probe import Probe
from recall_assets.linking.stages.compared import IDENTIFYING
from recall_assets.readers.column_names import is_a_name

ALIKE = 0.75  # the least likeness of a tie point
AS_ALIKE = 0.02  # a neighbour that is no further behind the best one ties with it
MOST_PARTNERS = 10  # a text that more of a row's neighbours share is a category, and singles none out
STANDS_OUT = 3  # by position, the nearest neighbour is a tie point if the next is this many times as far
CLEAR_BY_POSITION = 0.3  # the share of rows with such a neighbour. Chance gives a ninth
MARGIN = 3  # standard errors, by which evidence must beat chance
LEAST_LIFT = 0.1  # in likeness, of tie points over other neighbours
FEWEST = 20  # tie points with a value on both sides, to judge a column by
CONTROLS = 8  # the nearest neighbours, with which tie points are compared
MOST_COLUMNS = 6


class Tried(NamedTuple):
    """A column of each layer, compared on the probe. Arrays are by pair."""

    name: str  # as in `compare`
    is_text: bool
    is_name: bool  # by its header, and in the same language on both sides
    shares_words: bool
    variety: int  # distinct values
    likeness: np.ndarray
    present: np.ndarray  # on both sides


def try_columns(probe: Probe, given: list[tuple[str, str]] | None) -> list[Tried]:
    """The `given` columns of the source and the target, or else all that may mean the same."""
    if given is None:
        pairs = paired(attributes_of(probe.source), attributes_of(probe.target))
    else:
        pairs = [(Attribute.of(probe.source, one), Attribute.of(probe.target, other)) for one, other in given]
    tried, rows = [], (probe.source.of_pair, probe.target.of_pair)
    for source, target in pairs:
        name = "=".join(dict.fromkeys((source.name, target.name)))
        column = Comparison.of([(name, source.values, target.values)]).columns[name]
        likeness = column.likeness(rows[0].ravel(), rows[1].ravel()).reshape(rows[0].shape)
        present = column.source_has[rows[0]] & column.target_has[rows[1]]
        is_text = column.kind in IDENTIFYING
        shares_words = source.overlap(target) >= LEAST_OVERLAP
        is_name = is_text and shares_words and (is_a_name(source.name) or is_a_name(target.name))
        tried.append(Tried(name, is_text, is_name, shares_words, column.distinct, likeness, present))
    return tried


class Lead(NamedTuple):
    """The columns that tell records apart, and the tie points that they give."""

    columns: list[Tried]
    ties: np.ndarray


def leading(probe: Probe, tried: list[Tried]) -> Lead | None:
    """The text that singles out most near neighbours, perhaps with a second column, such as a number."""
    texts = [each for each in tried if each.is_text]
    leads = [Lead([each], _ties(each.likeness)) for each in texts]
    if not any(each.is_name for each in texts):
        both = ((text, other) for text in texts[:MOST_COLUMNS] for other in tried if other is not text)
        leads += [Lead([one, other], _ties(np.minimum(one.likeness, other.likeness))) for one, other in both]
    # A name has the edge over an address, and one column over two.
    worth = [_singled_out(probe, ties) * (1 + own[0].is_name) / len(own) ** 0.5 for own, ties in leads]
    if max(worth, default=0):
        return leads[int(np.argmax(worth))]
    return None if probe.of_shapes else _unproven(probe, tried)


def _unproven(probe: Probe, tried: list[Tried]) -> Lead | None:
    """Where position does not bear a text out, the lists are crowded, short, or have nothing in common.

    A text's disagreement is evidence even so, unless the lists share no word and their positions do agree.
    """
    by_position = np.count_nonzero(_by_position(probe)) > max(len(probe.metres) * CLEAR_BY_POSITION, FEWEST)
    texts = [each for each in tried if each.is_text and (each.shares_words or not by_position)]
    text = max(texts, key=lambda each: (each.is_name and _is_varied(probe, each), each.variety), default=None)
    if text and _is_varied(probe, text):
        return Lead([text], _ties(text.likeness))
    # A few addresses, and a number for each flat.
    numbers = [each for each in tried if not each.is_text and each.shares_words and _is_varied(probe, each)]
    if not text or not numbers or by_position:
        return None
    number = max(numbers, key=lambda each: each.variety)
    return Lead([text, number], _ties(np.minimum(text.likeness, number.likeness)))


def worth_comparing(probe: Probe, tried: list[Tried], lead: Lead | None) -> list[str]:
    ties = _by_position(probe) if lead is None or probe.of_shapes else lead.ties
    lifts = sorted((-_lift(each, ties), each.name) for each in tried)
    first = [each.name for each in (*_name_of_places(probe, tried), *(lead.columns if lead else ()))]
    return list(dict.fromkeys(first + [name for lift, name in lifts if -lift >= LEAST_LIFT]))[:MOST_COLUMNS]


def _name_of_places(probe: Probe, tried: list[Tried]) -> list[Tried]:
    """It is compared even if it never agrees: shops that share only an address are not one place."""
    names = [each for each in tried if each.is_name and _is_varied(probe, each) and not probe.of_shapes]
    return sorted(names, key=lambda each: -each.variety)[:1]


def _is_varied(probe: Probe, column: Tried) -> bool:
    return column.variety * MOST_PARTNERS > len(probe.metres)


def _ties(likeness: np.ndarray) -> np.ndarray:
    ties = likeness >= np.maximum(likeness.max(1, keepdims=True, initial=0) - AS_ALIKE, ALIKE)
    return ties & (ties.sum(1, keepdims=True) <= MOST_PARTNERS)


def _singled_out(probe: Probe, ties: np.ndarray) -> float:
    """How many rows have a tie point near them, less those that have one far off. 0 if it may be chance.

    A row with several counts for less, since neighbours may share an address.
    """
    shares = ties / np.maximum(ties.sum(1, keepdims=True), 1) ** 2
    near, far = shares[:, probe.near_half].sum(), shares[:, ~probe.near_half].sum()
    return float(near - far) if near - far > MARGIN * np.sqrt(near + far) else 0.0


def _by_position(probe: Probe) -> np.ndarray:
    ties = np.zeros(probe.metres.shape, bool)
    if ties.size > len(ties):
        ties[:, 0] = STANDS_OUT * probe.metres[:, 0] < probe.metres[:, 1]
    return ties


def _lift(column: Tried, ties: np.ndarray) -> float:
    """By how much tie points agree better than their rows' other neighbours. 0 if it may be chance."""
    controls = ~ties & ties.any(1, keepdims=True) & (np.cumsum(~ties, axis=1) <= CONTROLS)
    tied, others = (column.likeness[pairs & column.present] for pairs in (ties, controls))
    if not len(tied):
        return 0.0
    lift = float(tied.mean() - others.sum() / max(len(others), 1))
    if len(tied) < FEWEST:  # too few for a test, so only a text that mostly agrees will do
        return lift * (column.is_text and tied.mean() > ALIKE / 2)
    return lift * (lift > MARGIN * tied.std() / np.sqrt(len(tied)))
