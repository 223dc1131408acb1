"""The `cluster` resource: a Dask scheduler, where one is named."""

from dagster import ConfigurableResource
from pydantic import Field

from resources.dask_executor import DaskExecutor


class ClusterResource(ConfigurableResource):
    scheduler: str | None = Field(
        default=None, description="Such as tcp://10.0.0.2:8786. It overrides a dataset's own."
    )

    def connect(self, requested: str | None) -> DaskExecutor | None:
        """None where chunks are to run on local threads."""
        address = self.scheduler or requested
        return DaskExecutor(address) if address else None
