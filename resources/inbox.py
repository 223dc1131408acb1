"""The inbox of OSM extracts: the newest good extract of a region counts, and regions add up."""

import time
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import reduce
from pathlib import Path

from dagster import ConfigurableResource
from filelock import FileLock
from pydantic import Field

from resources.bucket import is_gcs
from resources.download_cache import read_json, token, write_json
from resources.extracts import date_in_name, header_time, is_whole
from resources.inbox_copies import Copies
from resources.inbox_listing import Extract, copy_extract, list_extracts

__all__ = ["Collected", "Extract", "InboxResource"]


@dataclass(frozen=True)
class Collected:
    paths: list[Path] = field(default_factory=list)  # private copies, by region
    problems: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Verdict:
    """What was found out about one version of an extract."""

    name: str
    version: str
    arrived: float
    fault: str | None = None
    timestamp: float | None = None  # from its header


class InboxResource(ConfigurableResource):
    """Lists the OSM extracts in a folder or under a gs:// prefix, and keeps each region's last good one."""

    cache: str = Field(description="A local folder for the private copies.")
    settle_seconds: float = Field(default=10, description="How long a file must be unchanged to count.")

    def scan(self, location: str) -> list[Extract]:
        """The extracts by name, cheaply enough for a sensor. A missing folder holds none."""
        return list_extracts(location, self.settle_seconds, quick=True)

    def collect(self, location: str, check: Callable[[Path], None]) -> Collected:
        """The newest good extract of each region. The paths stay readable while this process lives.

        `check` reads an extract through, and raises ValueError if it is damaged. It sees each version once.
        """
        identity = location.rstrip("/") if is_gcs(location) else str(Path(location).expanduser().resolve())
        folder = Path(self.cache).expanduser().absolute() / token(identity)
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / "lock"):
            regions: dict[str, list[Extract]] = {}
            for extract in self._once_settled(location):
                regions.setdefault(extract.region, []).append(extract)
            ledger, collected = _Ledger(folder, check), Collected()
            for region, extracts in sorted(regions.items()):
                chosen, faults = ledger.choose(region, extracts)
                if chosen:
                    collected.paths.append(ledger.copy_of(chosen))
                    ledger.copies.lease(collected.paths[-1])
                collected.problems.extend(_problem(bad, chosen, region, extracts) for bad in faults)
            ledger.forget_all_but(regions)
        return collected

    def _once_settled(self, location: str) -> list[Extract]:
        """A run started by hand may come moments after the file, which is worth one wait."""
        deadline = time.monotonic() + self.settle_seconds
        while True:
            late = time.monotonic() >= deadline
            extracts = list_extracts(location, self.settle_seconds, quick=False)
            if late or all(extract.settled for extract in extracts):
                return extracts
            time.sleep(min(self.settle_seconds, 0.5))


class _Ledger:
    """The verdicts on one inbox, and each region's last good extract. The caller holds its lock."""

    def __init__(self, folder: Path, check: Callable[[Path], None]) -> None:
        self.file, self.copies, self.check = folder / "ledger.json", Copies(folder / "copies"), check
        stored = read_json(self.file) or {"verdicts": [], "kept": {}}
        self.verdicts = {(found["name"], found["version"]): Verdict(**found) for found in stored["verdicts"]}
        self.kept = {region: Verdict(**found) for region, found in stored["kept"].items()}

    def copy_of(self, extract: Extract | Verdict) -> Path:
        return self.copies.path(extract.name, extract.version)

    def choose(self, region: str, extracts: list[Extract]) -> tuple[Verdict | None, list[Verdict]]:
        """The extract to use, which then has a copy, and those that cannot be used."""
        verdicts = [self._judge(extract) for extract in extracts]
        faults = [verdict for verdict in verdicts if verdict.fault]
        good = {
            verdict: extract for verdict, extract in zip(verdicts, extracts, strict=True) if not verdict.fault
        }
        while True:
            # A good file that has left the inbox still counts while a bad one stands in its place.
            kept = self.kept.get(region)
            spare = [kept] if faults and kept and self.copy_of(kept).exists() else []
            if not good and not spare:
                return None, faults
            chosen = reduce(_newer, sorted([*good, *spare], key=lambda found: (found.arrived, found.name)))
            if self.copy_of(chosen).exists() or not (failure := self._copy(good.pop(chosen))):
                self.kept[region] = chosen
                return chosen, faults
            faults.append(failure)

    def forget_all_but(self, regions: dict[str, list[Extract]]) -> None:
        present = {(extract.name, extract.version) for extracts in regions.values() for extract in extracts}
        self.verdicts = {key: verdict for key, verdict in self.verdicts.items() if key in present}
        self.kept = {region: verdict for region, verdict in self.kept.items() if region in regions}
        self._save()
        self.copies.keep_only([self.copy_of(verdict) for verdict in self.kept.values()])

    def _judge(self, extract: Extract) -> Verdict:
        key, copy = (extract.name, extract.version), self.copy_of(extract)
        if key in self.verdicts:
            return self.verdicts[key]
        if not extract.settled:
            return _faulty(extract, "is still being written. Run again when it is whole.")
        # The copy is what is checked, as the original can change at any moment.
        if extract.whole and (failure := self._copy(extract)):
            return failure
        if not extract.whole or not is_whole(copy, extract.name):
            verdict = _faulty(extract, "is truncated, or is no OSM extract. Copy or download it again.")
        else:
            try:
                self.check(copy)
                verdict = Verdict(*key, extract.arrived, timestamp=header_time(copy))
            except ValueError as error:
                cause = str(error).replace(str(copy), extract.name).rstrip(".")
                verdict = _faulty(extract, f"is damaged, and should be replaced: {cause}.")
        self.verdicts[key] = verdict
        self._save()
        return verdict

    def _copy(self, extract: Extract) -> Verdict | None:
        """The fault, if there is one. It may pass, so it is not remembered."""
        try:
            if copy_extract(extract, self.copy_of(extract)):
                return None
        except PermissionError as error:
            if Path(error.filename) != extract.origin:
                raise
            return _faulty(extract, "may not be read by this user. Change its permissions.")
        return _faulty(extract, "changed while it was being read. Run again when it is whole.")

    def _save(self) -> None:
        kept = {region: asdict(verdict) for region, verdict in self.kept.items()}
        write_json(self.file, {"verdicts": list(map(asdict, self.verdicts.values())), "kept": kept})


def _faulty(extract: Extract, fault: str) -> Verdict:
    return Verdict(extract.name, extract.version, extract.arrived, fault)


def _newer(earlier: Verdict, later: Verdict) -> Verdict:
    """By their headers, else by their names, else by one of each, else the later to arrive."""
    headers = earlier.timestamp, later.timestamp
    names = date_in_name(earlier.name), date_in_name(later.name)
    for first, second in (headers, names, (headers[0] or names[0], headers[1] or names[1])):
        if first and second and first != second:
            return earlier if first > second else later
    return later


def _problem(bad: Verdict, chosen: Verdict | None, region: str, extracts: list[Extract]) -> str:
    if chosen is None:
        return f"{bad.name} {bad.fault} There is no good extract of {region}, so it is left out."
    present = any((extract.name, extract.version) == (chosen.name, chosen.version) for extract in extracts)
    used = chosen.name if present else f"the last good copy of {chosen.name}"
    return f"{bad.name} {bad.fault} Using {used} in its place."
