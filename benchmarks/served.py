"""Review on the served page, and the guarantee with several reviewers and with twin shapes.

sitting    a script in headless Chromium answers the first pairs of `match` from the labels, and times each
reviewers  three scripted reviewers answer out of order over HTTP, for many seeds
twins      a function judges generated shops, many of them twins with repeated or empty ids, for many seeds
"""

import argparse
import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import matching_tasks as tasks
from benchmarks.matching import SHARED
from recall_assets import Result, link
from tests.browser import open_page
from tests.review.common import Reviewer, same_name, shops, sitting

TARGET = 0.9  # of both recall and precision
PACE_MS = 300  # between verdicts: far faster than a person, and just slower than a double press
MOST_VERDICTS = 300  # of a sitting. Batches are shortest at first, so the long waits are commonest there
TASKS = SHARED | {"generated-places": partial(tasks.generated_places, 340_000)}  # just over a million pairs

# From a key going down until the frame that shows another pair has been painted.
_TIMER = """() => {
  window.waits = [];
  let pressed, before;
  const note = (event) => ([pressed, before] = [event.timeStamp, document.body.dataset.pair]);
  addEventListener("keydown", note, true);
  new MutationObserver(() => {
    const [since, pair] = [pressed, document.body.dataset.pair];
    if (!since || !pair || pair === before) return;
    pressed = null;
    requestAnimationFrame(() => setTimeout(() => waits.push(performance.now() - since)));
  }).observe(document.body, { attributes: true });
}"""


def one_sitting(name: str, screenshot: Path | None) -> None:
    task = TASKS[name]()
    layers = [str(each.path) for each in (task.source, task.target)][: 2 - task.one_list]
    with tempfile.TemporaryDirectory() as folder, open_page() as page:
        command = ["-m", "recall_assets", "match", *layers, "--review", folder, "--serve", "--port=0"]
        pipes: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen([sys.executable, *command], **pipes) as server:
            try:
                addresses = (re.search(r"http://\S+", line) for line in server.stderr or ())
                page.goto(next(filter(None, addresses))[0])
                waits = _answer_all(page, task, screenshot)
            finally:
                server.kill()
    middle, high, most = np.percentile(waits, [50, 95, 100])
    print(
        f"{name}: {len(waits)} waits, in ms: median {middle:.0f}, 95th percentile {high:.0f}, most {most:.0f}"
    )


def _answer_all(page: Any, task: tasks.Task, screenshot: Path | None) -> list[float]:
    page.evaluate(_TIMER)
    page.set_default_timeout(300_000)
    for _ in range(MOST_VERDICTS):
        page.wait_for_timeout(PACE_MS)
        page.locator("#attributes .identity, #cover:has-text('Thank you')").first.wait_for(state="attached")
        if not (cells := page.locator("#attributes .identity td").all_text_contents()):
            break
        if screenshot and page.inner_text("#progress") == "200 verdicts":
            page.screenshot(path=screenshot)
        page.keyboard.press("y" if task.is_match(cells[:1], cells[1:2])[0] else "n")
    return page.evaluate("waits")


def three_reviewers(name: str, seeds: int) -> None:
    task = TASKS[name]()
    assert task.listed is not None
    listed = set(task.listed)

    def judge(card: Any) -> str:
        return "yes" if tuple(card["identity"][0][1:]) in listed else "no"

    def reviewed(seed: int, store: str) -> Result:
        options = task.settings | {"precision": TARGET, "seed": seed, "store": store}
        with (
            tempfile.TemporaryDirectory() as folder,
            sitting(task.source.path, task.target.path, TARGET, review=folder, **options) as (address, job),
            ThreadPoolExecutor(3) as pool,
        ):
            list(pool.map(lambda who: Reviewer(address, who).work(judge=judge), ("Ana", "Ben", "Cy")))
            return job.result()

    with tempfile.TemporaryDirectory() as store:
        _report(name, (reviewed(seed, store) for seed in range(seeds)), task.verifier, len(listed), TARGET)


def twins(seeds: int) -> None:
    """1,000 shops in two lists. In each, 300 share their point with another shop, and no id is unique."""
    warnings.simplefilter("ignore")  # of the ids
    layers = []
    for layer in shops(700):
        both = pd.concat([layer, layer[:300].assign(name=layer.name[:300] + " upstairs")])
        layers.append(both.assign(id=["same", None] * (len(both) // 2)))

    def judged(precision: float, seed: int, store: str) -> Result:
        with tempfile.TemporaryDirectory() as folder:
            options: Any = {"seed": seed, "store": store, "precision": precision, "distance": 30}
            compare = ["name"] * (precision < 1)
            return link(
                layers[0], layers[1], TARGET, verifier=same_name, compare=compare, review=folder, **options
            )

    for precision in (1, TARGET):
        with tempfile.TemporaryDirectory() as store:
            results = (judged(precision, seed, store) for seed in range(seeds))
            _report(f"twins at precision {precision}", results, same_name, len(layers[0]), precision)


def _report(title: str, results: Iterable[Result], is_match: Any, matches: int, precision: float) -> None:
    rows = []
    for result in results:
        true = np.asarray(is_match(result.links))
        wrongly_verified = np.count_nonzero(~true & np.asarray(result.links.get("verified", True)))
        met = result.summary["status"] == "met"
        rows.append([result.summary["checks"], true.sum() / matches, true.mean(), wrongly_verified, met])
    runs = pd.DataFrame(rows, columns=["verdicts", "recall", "precision", "wrong", "met"])
    short = ((runs.recall < TARGET) | (runs.precision < precision)).sum()
    print(f"{title}: {runs.met.sum()} of {len(runs)} met, and {short} fell short")
    print(f"  false links among the verified: {runs.wrong.sum()}")
    print("  mean verdicts {:.0f}, recall {:.3f}, precision {:.3f}".format(*runs.mean()), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("what", choices=["sitting", "reviewers", "twins"])
    parser.add_argument("--task", choices=TASKS, default=tasks.BUILDINGS[0])
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--screenshot", type=Path, help="of the sitting, at its 200th verdict")
    options = parser.parse_args()
    if options.what == "sitting":
        one_sitting(options.task, options.screenshot)
    elif options.what == "reviewers":
        three_reviewers(options.task, options.seeds)
    else:
        twins(options.seeds)


if __name__ == "__main__":
    main()
