"""The devices that the ranker's network runs on: XLA with bfloat16, CUDA or the CPU."""

import importlib.util
import os
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import Any

from resources.errors import ResourceError

_GOOGLE = "0x1ae0"  # the PCI vendor of TPU chips, and of some other parts of a Google Cloud machine
_NOT_TPUS = ("0x0042", "0x001f")  # its network and disk controllers


def tpu_present() -> bool:
    """Looks at the PCI bus only: starting XLA to ask would query the cloud's metadata server."""
    if "PJRT_DEVICE" in os.environ:
        return os.environ["PJRT_DEVICE"] == "TPU"
    return any(
        vendor.read_text().strip() == _GOOGLE
        and vendor.with_name("device").read_text().strip() not in _NOT_TPUS
        for vendor in Path("/sys/bus/pci/devices").glob("*/vendor")
    )


def open_device(requested: str) -> "TorchDevice":
    """Refuses a device that was asked for and is absent."""
    if requested in ("xla", "tpu") and not _xla_installed():
        raise ResourceError(
            f"The device '{requested}' needs torch_xla, which is not installed. "
            "Install the extra 'tpu' in an environment of its own, or use the device 'auto'."
        )
    if requested == "tpu" and not tpu_present():
        raise ResourceError("This machine has no TPU. Use the device 'xla' for XLA on the CPU, or 'auto'.")
    if requested == "cuda" and not _cuda_present():
        raise ResourceError("Torch finds no CUDA device on this machine. Use the device 'auto'.")
    if requested not in ("auto", "cpu", "cuda", "xla", "tpu"):
        raise ResourceError(f"Unknown device '{requested}'. Choose from: auto, cpu, cuda, xla, tpu.")
    return TorchDevice(requested)


def _xla_installed() -> bool:
    return importlib.util.find_spec("torch_xla") is not None


def _cuda_present() -> bool:
    import torch

    return torch.cuda.is_available()


class TorchDevice:
    """Imports torch only when the network is really used, which takes seconds."""

    def __init__(self, requested: str) -> None:
        self.requested = requested

    @cached_property
    def _kind(self) -> str:
        if self.requested != "auto":
            return "xla" if self.requested == "tpu" else self.requested
        return "xla" if _xla_installed() and tpu_present() else "cuda" if _cuda_present() else "cpu"

    @cached_property
    def _xla(self) -> Any:
        os.environ.setdefault("PJRT_DEVICE", "TPU" if tpu_present() else "CPU")
        import torch_xla
        import torch_xla.runtime

        return torch_xla

    @property
    def name(self) -> str:
        return f"xla:{self._xla.runtime.device_type()} (bfloat16)" if self._kind == "xla" else self._kind

    def torch_device(self) -> Any:
        return self._xla.device() if self._kind == "xla" else self._kind

    def seed(self, seed: int) -> None:
        if self._kind == "xla":
            self._xla.manual_seed(seed)

    def precision(self) -> AbstractContextManager[Any]:
        import torch

        return torch.autocast("xla", dtype=torch.bfloat16) if self._kind == "xla" else nullcontext()

    def finish_step(self) -> None:
        if self._kind == "xla":
            self._xla.sync()
