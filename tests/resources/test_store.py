import pytest

from resources.bucket import Bucket
from resources.errors import ResourceError
from resources.store import StoreResource


def test_a_folder_is_made_absolute(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert StoreResource(url="store").location() == tmp_path / "store"


@pytest.mark.parametrize(
    ("url", "prefix"), [("gs://maps", ""), ("gs://maps/", ""), ("gs://maps/a/b/", "a/b")]
)
def test_a_bucket(url, prefix):
    assert StoreResource(url=url, project="atlas").location() == Bucket("maps", prefix, "atlas")


@pytest.mark.parametrize("url", ["", "s3://maps/a", "gs://", "gs://Maps/a", __file__])
def test_refusals(url):
    with pytest.raises(ResourceError, match=r"folder|gs://bucket/prefix"):
        StoreResource(url=url).location()
