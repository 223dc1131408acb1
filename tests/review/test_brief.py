"""What a page shows with every pair: the question, the user's line, and the basemap."""

import html
import io
import math
import re
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pyproj
import pytest
import shapely
from PIL import Image

from recall_assets import InputError, link, match
from tests.browser import page_of
from tests.platform import wait_for
from tests.review.common import AUDIT, Reviewer, answer, entries, shops, sitting

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
LOADED = "[...tiles].some(([, tile]) => tile.naturalWidth) && [...tiles].every(([, tile]) => tile.complete)"


def heading(folder):
    return html.unescape(re.search("<h1>(.*)</h1>", max(folder.glob("batch-*.html")).read_text("utf-8"))[1])


@pytest.mark.parametrize(
    ("job", "shape", "options", "question"),
    [
        (match, lambda points: points, {}, "Are these the same place?"),
        (match, lambda points: points.buffer(5), {}, "Are these the same building or area?"),
        (match, lambda points: points.buffer(5).boundary, {}, "Are these the same road or line?"),
        (match, lambda points: points, {"question": "Same <owner>?"}, "Same <owner>?"),
        (link, lambda points: points, {"compare": "name"}, "Are these the same place?"),
        (link, lambda points: points, {}, "Do these two shapes belong together?"),
    ],
)
def test_the_question_fits_the_layers(tmp_path, job, shape, options, question):
    job(
        *(layer.set_geometry(shape(layer.geometry)) for layer in shops(30)),
        distance=30,
        review=tmp_path,
        **options,
    )
    assert heading(tmp_path) == question


def test_verdicts_stand_whatever_the_wording_and_the_guidance(tmp_path):
    options = AUDIT | {"compare": "name", "review": tmp_path}
    link(*shops(), **options, question="Do these two shapes belong together?")
    given = answer(tmp_path)
    summary = link(*shops(), **options, guidance="A kiosk in a mall is <not> the mall.").summary
    assert summary["checks"] == len(given) == len(entries(tmp_path))
    assert heading(tmp_path) == "Are these the same place?"
    assert "is &lt;not&gt; the mall" in max(tmp_path.glob("batch-*.html")).read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"basemap": "https://tiles.example.org/{z}/{x}.png"}, "with {z}, {x} and {y}"),
        ({"basemap": "https://tiles.example.org/{z}/{x}/{y}?key={key}"}, "with {z}, {x} and {y}"),
        ({"basemap": "https://me:secret@tiles.example.org/{z}/{x}/{y}"}, "no password"),
        ({"basemap": "https://a; script-src */{z}/{x}/{y}"}, "raster tiles"),
        ({"basemap": "file:///tiles/{z}/{x}/{y}.png"}, "raster tiles"),
        ({"basemap_attribution": "Somebody"}, "Give --basemap too"),
        ({"guidance": "Be kind.", "review": None}, "for the review page"),
    ],
)
def test_what_the_page_could_not_use_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        link(*shops(5), **{"distance": 30, "review": tmp_path, **options})


@pytest.fixture
def tiles():
    """A server on loopback, up to level 17. Its tiles are red east of 10° E, and green north of 50° N."""
    requests = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(f"{self.path} {self.headers}")
            level, column, row = map(int, re.findall(r"\d+", self.path))
            if level > 17:
                return self.send_error(404)
            east, south = ((each + (np.arange(256) + 0.5) / 256) / 2**level for each in (column, row))
            pixels = np.zeros((256, 256, 3), np.uint8)
            pixels[:, east * 360 - 180 > 10, 0] = 255
            pixels[np.degrees(np.arctan(np.sinh(math.pi * (1 - 2 * south)))) > 50, :, 1] = 255
            Image.fromarray(pixels).save(content := io.BytesIO(), "png")
            self.send_response(200)
            self.end_headers()
            self.wfile.write(content.getvalue())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png", requests
        server.shutdown()


@pytest.mark.parametrize("crs", [4326, 32631])  # on the second, north is not up
def test_tiles_lie_where_they_belong_and_never_see_the_token(browser, tmp_path, tiles, crs):
    (template, requests), ground = tiles, pyproj.Geod(ellps="WGS84")
    ends = [shapely.Point(ground.fwd(10, 50, azimuth, 20)[:2]) for azimuth in (45, 225)]
    layers = [shops(1)[0].set_geometry([end], crs=4326).to_crs(crs) for end in ends]
    options = {"distance": 50, "crs": crs, "basemap": template, "basemap_attribution": "© <Tiler>"}
    with page_of(browser) as page, sitting(*layers, **options, review=tmp_path) as (address, _):
        page.goto(address)
        wait_for(lambda: page.evaluate(LOADED), "the tiles", pause=0.02)
        page.keyboard.press("b")  # which draws at once
        picture = np.asarray(Image.open(io.BytesIO(page.locator("#map").screenshot())).convert("RGB"))
        assert page.inner_text("#attribution") == "© <Tiler>"
        assert page.inner_text("#measures .place").startswith("50.0001")
    x, y = picture.shape[1] // 2, picture.shape[0] // 2  # the middle of the pair, where the colours meet
    assert [picture[y + 25, x + right, 0] > 200 for right in (-12, 12)] == [False, True]
    assert [picture[y + down, x + 25, 1] > 200 for down in (-8, 12)] == [True, False]
    token = address.partition("token=")[2]
    assert requests and not any(token in each or "token" in each for each in requests)


def test_progress_has_a_range_and_estimates_and_after_an_update_what_is_new(browser, tmp_path):
    layers, options = shops(), AUDIT | {"review": tmp_path}
    with sitting(*layers, **options) as (address, job):
        ana = Reviewer(address)
        first = ana.cards() and ana.post("state", after=-1)["progress"]
        later = ana.work(45).cards() and ana.post("state", after=-1)["progress"]
        ana.work()
        assert job.result().summary["status"] == "met"
    assert (first["recall"]["estimate"], first["new_pairs"]) == (None, None)
    assert later["recall"]["estimate"] > 0.8 > later["recall"]["bound"]
    assert 0 < later["to_go"][0] < later["to_go"][1] <= 2.5 * later["to_go"][0] + 25

    moved = layers[1].set_geometry(layers[1].translate(1).where(layers[1].index < 150, layers[1].geometry))
    with page_of(browser, 420, 800) as page, sitting(layers[0], moved, **options) as (address, _):
        page.goto(address)
        page.wait_for_selector("#attributes tr")
        new, earlier, still_there = map(int, re.findall(r"\d+", page.inner_text("#update")))
        assert new >= 150 and earlier == len(ana.said) and page.inner_text("#progress") == "0 verdicts"
        assert 0 < still_there < earlier
        assert re.fullmatch(r"Probably \d+ to \d+ to go", page.inner_text("#remaining"))
        assert page.evaluate("document.documentElement.scrollWidth") == 420
        yes = page.locator("[data-action=yes]").bounding_box()
        assert 700 < yes["y"] < 800 - yes["height"]
