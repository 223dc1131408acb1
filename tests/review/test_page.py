from pathlib import Path

import pyarrow as pa
import pytest
import shapely

from recall_assets.review.batches.files import read_batches, write_batch
from recall_assets.review.question import Brief
from tests.browser import open_page
from tests.review.common import AUDIT, cards_of, entries, shops, sitting

MARKUP = '</script><script>document.title="ran"</script>'
SQUARE = shapely.box(0, 0, 1, 1)
BLUE, VERMILION = [0, 114, 178], [213, 94, 0]
OUTLINE_PIXELS = 5  # of the source, that have exactly its colour

# The box of the pixels that have exactly this colour, as width and height.
EXTENT_OF_COLOUR = """colour => {
  const map = document.getElementById("map");
  const { data } = map.getContext("2d").getImageData(0, 0, map.width, map.height);
  const xs = new Set(), ys = new Set();
  for (let i = 0; i < data.length; i += 4)
    if (data[i + 3] > 250 && colour.every((value, band) => data[i + band] === value)) {
      xs.add((i / 4) % map.width);
      ys.add(Math.floor(i / 4 / map.width));
    }
  return [xs, ys].map((seen) => (seen.size ? Math.max(...seen) - Math.min(...seen) : 0));
}"""


@pytest.fixture(scope="module")
def browser_page():
    with open_page() as page:
        yield page


@pytest.fixture
def review(browser_page, tmp_path):
    """Opens a batch of the given pairs of shapes. The page must raise no error and fetch nothing."""
    page, faults = browser_page.context.new_page(), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request))

    def opened(shapes, geographic=False, number=1):
        rows = range(len(shapes))
        pairs = {
            "source_id": [MARKUP] * len(rows),
            "target_id": [2**62 + 1] * len(rows),
            "source_row": rows,
            "target_row": rows,
            "source_name": ['=1+1, "é"\nmore'] * len(rows),
            "source_street": ["12 Rue de l'Église"] * len(rows),
            "target_street": ["L\u2019EGLISE, rue 21"] * len(rows),
        }
        described = cards_of(*zip(*shapes, strict=True), "EPSG:4326" if geographic else None).of(
            pa.table(pairs)
        )
        cards = {f"{tmp_path.name}-{number}-{row}": card for row, card in enumerate(described)}
        path = write_batch(tmp_path, number, pa.table(pairs), cards, brief=Brief("<b>Same?"), to_go=[6000])
        page.goto(path.with_suffix(".html").as_uri())
        return page

    yield opened
    page.close()
    assert faults == []


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def download(page):
    with page.expect_download() as saving:
        press(page, "d")
    assert saving.value.suggested_filename == "batch-001.csv"
    return Path(saving.value.path()).read_bytes()


def test_verdicts_survive_a_reload_and_come_back_in_the_saved_file(review, tmp_path):
    page = review([(SQUARE, SQUARE)] * 200)
    assert download(page) == (tmp_path / "batch-001.csv").read_bytes()
    press(page, "y", "N", "s", "y")
    page.reload()
    assert page.inner_text("#position") == "pair 5 of 200"
    press(page, "u")
    for action in ("no", "yes", "undo", "skip", "yes"):
        page.click(f"button[data-action={action}]")
    assert page.inner_text("#progress") == "4 of 200 answered"
    assert "about 5,996 more" in page.inner_text("#remaining")

    (tmp_path / "batch-001 (1).csv").write_bytes(download(page))
    answers = read_batches(tmp_path)
    given = {answers.asked[1].index(verdict.key): verdict.match for verdict in answers.verdicts}
    assert (given, answers.problems) == ({0: True, 1: False, 3: False, 5: True}, [])
    assert review([(SQUARE, SQUARE)], number=2).inner_text("#progress") == "0 of 1 answered"


def test_skipped_pairs_come_round_again(review):
    page = review([(SQUARE, SQUARE)] * 2)
    press(page, "s", "y")
    assert page.inner_text("#position") == "pair 1 of 2"
    press(page, "n")
    assert "now save" in page.inner_text("#status")


def test_markup_and_long_ids_stay_text(review):
    page = review([(SQUARE, SQUARE)])
    assert (page.title(), page.inner_text("h1")) == ("Review batch-001", "<b>Same?")
    cells = page.locator("#attributes td").all_text_contents()
    assert cells[:2] + cells[4:] == ['=1+1, "é"\nmore', "", MARKUP, str(2**62 + 1), "0", "0"]
    assert page.locator("mark").all_text_contents() == ["12", "de", "21"]


def test_both_shapes_show_in_both_views(review):
    point, line = shapely.Point(0.5, 0.5), shapely.LineString([(0, 0.5), (2, 0.5)])
    mixture = shapely.GeometryCollection([point, shapely.MultiLineString([line]), shapely.Polygon()])
    shapes = [(SQUARE, SQUARE), (point, point), (line, line), (mixture, SQUARE)]
    shapes.append((shapely.box(0, 0, 1e4, 1e4), shapely.box(-0.1, 5, 0.1, 5.2)))
    page = review(shapes)
    for key in ["v", "ArrowRight"] * len(shapes):
        assert min(page.evaluate(EXTENT_OF_COLOUR, BLUE)) > 0
        assert max(page.evaluate(EXTENT_OF_COLOUR, VERMILION)) > 5
        press(page, key)


def test_a_hole_is_left_empty(review):
    page = review([(shapely.box(-2, -2, 3, 3) - SQUARE, shapely.Point(-1, -1))])
    opacity = "dx => map.getContext('2d').getImageData(map.width / 2 + dx, map.height / 2, 1, 1).data[3]"
    assert page.evaluate(opacity, 0) == 0 < page.evaluate(opacity, 120)


def test_a_square_on_the_ground_is_square_even_across_the_antimeridian(review):
    halves = shapely.box(179.99, 60, 180, 60.01) | shapely.box(-180, 60, -179.99, 60.01)
    page = review([(halves, halves)], geographic=True)
    width, height = page.evaluate(EXTENT_OF_COLOUR, BLUE)
    assert width == pytest.approx(height, rel=0.02)
    metres = float(page.inner_text("#scale").removesuffix(" m"))
    side = height - OUTLINE_PIXELS
    assert metres / page.locator("#scale").bounding_box()["width"] * side == pytest.approx(1112, rel=0.02)


@pytest.fixture
def served(browser_page, tmp_path):
    """A served job, open at its first pair. The page must raise no error, and ask no other server."""
    page, faults = browser_page.context.new_page(), []
    layers = [layer.assign(note=MARKUP) for layer in shops(12)]
    with sitting(*layers, **AUDIT | {"precision": 1}, review=tmp_path) as (address, job):
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda each: each.url.startswith(address.partition("?")[0]) or faults.append(each))
        page.goto(address)
        yield page, job
    page.close()
    assert faults == []


def on_show(page, other_than=""):
    """The key of the pair on show, once there is one. After the last, there is none."""
    while (key := page.get_attribute("body", "data-pair") or "") in ("", other_than):
        if "Thank you" in page.text_content("#cover"):
            return None
        page.wait_for_timeout(10)
    return key


def judge(page, letter):
    """Answer the pair on show, at a person's pace, and return its key."""
    key = on_show(page)
    page.wait_for_timeout(260)
    press(page, letter)
    return key


def acknowledged(page):
    while page.evaluate("outbox.get().length"):
        page.wait_for_timeout(10)


def test_a_double_press_a_reload_and_a_lost_connection_lose_and_double_nothing(served, tmp_path):
    page, _ = served
    keys = [on_show(page)]
    key_down = "document.body.dispatchEvent(new KeyboardEvent('keydown', { key: 'y', bubbles: true }));"
    page.evaluate(key_down * 2)
    second = on_show(page, keys[0])
    page.reload()
    assert on_show(page) == second

    page.route("**/verdict?*", lambda route: (route.fetch(), route.abort()))  # the reply is lost
    keys.append(judge(page, "n"))
    page.wait_for_selector("#connection:has-text('to be sent: 1')")
    page.route("**/verdict?*", lambda route: route.abort())  # the request is lost
    keys.append(judge(page, "y"))
    page.reload()
    page.unroute_all(behavior="ignoreErrors")
    acknowledged(page)
    assert [(entry.key, entry.match) for entry in entries(tmp_path)] == list(
        zip(keys, [True, False, True], strict=True)
    )
    assert on_show(page) not in keys


def test_the_keyboard_names_the_reviewer_corrects_verdicts_and_meets_the_job(served, tmp_path):
    page, job = served
    on_show(page)
    assert page.title() != "ran" and MARKUP in page.inner_text("#attributes")
    press(page, "r", *"Yann", "Enter")
    first, second = judge(page, "y"), judge(page, "y")
    press(page, "u")
    assert judge(page, "n") == second
    page.wait_for_selector("#progress:has-text('2 verdicts')")
    acknowledged(page)
    press(page, "h")
    page.locator("#verdicts button").nth(1).wait_for()
    press(page, *"yes", "Enter")
    assert judge(page, "n") == first
    acknowledged(page)
    said = [(first, True), (second, True), (second, False), (first, False)]
    assert [entry[:4] for entry in entries(tmp_path)] == [(*each, "page", "Yann") for each in said]

    skipped = key = judge(page, "s")
    while on_show(page, key) not in (None, skipped):
        key = judge(page, "y")
    assert "skipped this pair before" in page.inner_text("#status")
    assert on_show(page, judge(page, "n")) is None
    assert page.inner_text("#recall strong") == "100%"
    assert len(job.result().links) == len(entries(tmp_path)) - 5
