import inspect
import sys

import pytest

from recall_assets.errors import InputError
from recall_assets.review.function_loading import check_reference, load_function


@pytest.fixture(autouse=True)
def import_path(monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.mark.parametrize("reference", ["a.py:f", r"C:\my files\a.PY:f", "a.b:Judge.ask", "../é-1.py:f"])
def test_references_that_have_the_form(reference):
    assert check_reference(f" {reference} ") == reference


@pytest.mark.parametrize("reference", ["a.py", r"C:\a.py", "a.py:", ":f", "a/b:f", "a.py:f()", ".a:f", 3])
def test_references_that_have_not(reference):
    with pytest.raises(InputError, match=r"as in judge\.py:same_place"):
        check_reference(reference)


@pytest.mark.parametrize("place", ["shop_judge.py", "shop_judge"])
def test_an_edit_to_the_file_or_its_sibling_is_seen(tmp_path, place):
    for number in (1, 2):
        code = f"def judge(pairs=None):\n    return {number}, shop_rules.N\n"
        (tmp_path / "shop_judge.py").write_text(f"import shop_rules\n{code}")
        (tmp_path / "shop_rules.py").write_text(f"N = {number}")
        function = load_function(f"{place}:judge", tmp_path)
        assert (function(), inspect.getsource(function)) == ((number, number), code)


def test_a_file_is_found_from_the_working_folder_and_hides_no_module(tmp_path, monkeypatch):
    (tmp_path / "json.py").write_text(
        "from __future__ import annotations\nimport dataclasses, json\n"
        "@dataclasses.dataclass\nclass Rule:\n    n: int\n"
        "def judge(pairs=None):\n    import late_sibling\n    return json.dumps(late_sibling.N)\n"
    )
    (tmp_path / "late_sibling.py").write_text("N = 3")
    monkeypatch.chdir(tmp_path)
    assert load_function("json.py:judge")() == "3"
    assert load_function("json:codecs.lookup").__name__ == "lookup"


@pytest.mark.parametrize(
    ("code", "reference", "message"),
    [
        ("", "other.py:f", r"other\.py cannot be read"),
        ("", "no_such_package.judge:f", "neither in .* nor installed"),
        ("def same(): ...", "broken.py:sane", "Did you mean 'same'"),
        ("f = 3", "broken.py:f", "cannot be called"),
        ("def f(:", "broken.py:f", "SyntaxError.*line 1"),
        ("\n{}['KEY']", "broken.py:f", r"KeyError: 'KEY' \(broken.py, line 2\)"),
        ("import no_such_library", "broken:f", "no_such_library.*Install"),
        ("raise SystemExit(0)", "broken:f", "exits while it is imported"),
    ],
)
def test_every_failure_says_what_to_do(tmp_path, code, reference, message):
    (tmp_path / "broken.py").write_text(code)
    with pytest.raises(InputError, match=message):
        load_function(reference, tmp_path)
