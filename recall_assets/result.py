"""What `link()` returns: the links, and the ways from them back to the user's tables."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from recall_assets.answers.origin import Origin
from recall_assets.errors import InputError, suggestion
from recall_assets.report import wording

if TYPE_CHECKING:
    import pandas
    from geopandas import GeoDataFrame

Side = Literal["source", "target"]
SHOWN_LINKS = 5


@dataclass(frozen=True, repr=False)
class Result:
    links: "pandas.DataFrame"
    summary: dict[str, Any]
    problems: "pandas.DataFrame"  # the rows that were rejected or repaired, with reasons
    origins: Mapping[str, Origin] = field(default_factory=dict, compare=False)  # by side

    def join(
        self,
        how: Literal["inner", "left"] = "inner",
        *,
        lsuffix: str = "left",
        rsuffix: str = "right",
        link_columns: Sequence[str] = (),
    ) -> "GeoDataFrame":
        """The source with the target's columns, a row for each link, as `geopandas.sjoin` would give it.

        Args:
            how: "left" also keeps the sources that have no link.
            lsuffix, rsuffix: For columns that both layers have.
            link_columns: Columns of `links` to add, such as "distance_m" or "verified".
        """
        from recall_assets.answers.join import join

        _require("how", how, ("inner", "left"))
        more = [link_columns] if isinstance(link_columns, str) else list(link_columns)
        for name in more:
            _require("link column", name, list(self.links))
        source, target = self._origin("source").frame(), self._origin("target").frame()
        if how == "left":
            self._warn_of_missing_links()
        return join(source, target, self.links, list(dict.fromkeys(more)), how, (lsuffix, rsuffix))

    def unmatched(self, side: Side = "source") -> "GeoDataFrame":
        """The rows of one layer that have no link, with all their columns. Rejected rows are among them."""
        frame = self._origin(side).frame()
        self._warn_of_missing_links()
        return frame.iloc[np.setdiff1d(np.arange(len(frame)), self.links[f"{side}_row"])]

    def plot(self, ax: Any = None, bounds: tuple[float, float, float, float] | None = None) -> Any:
        """Draw both layers, coloured by whether a row has a link, and return the Matplotlib axes.

        Args:
            bounds: xmin, ymin, xmax, ymax of a part to show, in the CRS that the summary names.
        """
        from recall_assets.answers.plot import plot

        crs = self.summary["crs"]
        layers = {side: self._origin(side).frame().geometry for side in ("source", "target")}
        shapes = {side: layer.to_crs(crs) if crs else layer for side, layer in layers.items()}
        return plot(shapes, self.links, wording.found(self.summary), ax, bounds)

    def __repr__(self) -> str:
        return "<Result: {}>".format("\n ".join(wording.describe(self.summary)[:3]))

    def _repr_html_(self) -> str:
        headline, *rest = map(escape, wording.describe(self.summary))
        warned = [f"<p>Warning: {escape(text)}</p>" for text in self.summary["warnings"]]
        page = [f"<p><b>{headline}</b><br>{'<br>'.join(rest)}</p>", *warned]
        if not self.summary["review"]:
            page.append(self.links.head(SHOWN_LINKS).to_html(index=False, max_cols=12, border=0))
            ways = ("links", "join()", "unmatched()", "plot()", "summary", "problems")
            page.append(f"<p>Next: {', '.join(f'<code>.{way}</code>' for way in ways)}</p>")
        return f"<div>{''.join(page)}</div>"

    def _origin(self, side: str) -> Origin:
        _require("side", side, ("source", "target"))
        if self.summary.get("review"):
            raise InputError(f"There are no links yet. {self.summary['review']['message']}")
        if side not in self.origins:
            raise InputError("This Result does not know its layers. Use one that link() returned.")
        return self.origins[side]

    def _warn_of_missing_links(self) -> None:
        if caveat := wording.unmatched_caveat(self.summary):
            warnings.warn(caveat, stacklevel=3)


def _require(what: str, given: Any, choices: Sequence[str]) -> None:
    if given not in choices:
        raise InputError(f"Unknown {what} '{given}'. {suggestion(str(given), choices)}")
