"""Where the stages keep their outputs: a local folder or a gs:// prefix."""

from pathlib import Path

from dagster import ConfigurableResource
from pydantic import Field

from resources.bucket import Bucket, is_gcs
from resources.errors import ResourceError


class StoreResource(ConfigurableResource):
    """The folder or bucket that holds every stage's output."""

    url: str = Field(description="A local folder, or gs://bucket/prefix.")
    project: str | None = Field(default=None, description="The Google Cloud project, for a gs:// store.")

    def location(self) -> Path | Bucket:
        if is_gcs(self.url):
            return Bucket.at(self.url, self.project)
        if "://" in self.url or not self.url.strip():
            raise ResourceError(f"The store cannot be at '{self.url}'. Name a folder or gs://bucket/prefix.")
        folder = Path(self.url).expanduser().absolute()
        if folder.exists() and not folder.is_dir():
            raise ResourceError(f"The store cannot be at {folder}, which is a file. Name a folder.")
        return folder
