"""The `tpu` resource, through which the ranker's network trains and scores."""

from dagster import ConfigurableResource
from pydantic import Field

from resources.devices import TorchDevice, open_device


class TpuResource(ConfigurableResource):
    device: str = Field(
        default="auto",
        description="auto, cpu, cuda, xla or tpu. With auto, a dataset's own device setting holds; "
        "failing that, a TPU, then CUDA, then the CPU.",
    )

    def open(self, requested: str = "auto") -> TorchDevice:
        return open_device(requested if self.device == "auto" else self.device)
