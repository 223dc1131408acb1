"""The two pages for reviewers: a batch's, which is one file for use offline, and the served one."""

import secrets
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2

from recall_assets.review.cards import FRAME_METRES, Card
from recall_assets.review.question import Brief
from recall_assets.storage.store import fingerprint

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("recall_assets.review"), autoescape=True, undefined=jinja2.StrictUndefined
)
_TEMPLATES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}


def batch_page(
    path: Path, brief: Brief, cards: dict[str, Card], sheet: list[list[str]], to_go: Sequence[int]
) -> str:
    """`sheet` is the CSV at `path`, from its header on, which the page saves again with the verdicts."""
    # A shape is stored once, however many pairs it is in or near.
    figures = dict.fromkeys(figure for card in cards.values() for side in card["shapes"] for figure in side)
    places = {figure: place for place, figure in enumerate(figures)}
    data = {
        "fingerprint": fingerprint(path.name, list(cards)),  # a pair's key names its question
        "file": path.name,
        "to_go": [int(each) for each in to_go],
        "sheet": sheet,
        "figures": list(figures),
        "cards": [
            {**card, "shapes": [[places[figure] for figure in side] for side in card["shapes"]]}
            for card in cards.values()
        ],
    }
    return _render("batch.html", brief, data, name=path.stem, path=path.absolute())


def served_page(folder: Path, question: str, brief: Brief, scope: str) -> str:
    """`question` is in the words of the record."""
    data = {"job": fingerprint(str(folder.resolve()), question)}  # names what the browser keeps
    return _render("served.html", brief, data, name=folder.resolve().name, scope=scope)


def _render(template: str, brief: Brief, data: dict[str, Any], **values: Any) -> str:
    data |= {"tiles": brief.basemap and brief.basemap.template, "frame_metres": FRAME_METRES}
    page = _TEMPLATES.get_template(template)
    return page.render(nonce=secrets.token_urlsafe(), data=data, **brief._asdict(), **values)
