"""A deal's waterfall as a PyTorch operation, so that a credit model can be trained through it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from indenture.scenario.overrides import Overrides

try:
    import torch
except ModuleNotFoundError as problem:
    if problem.name != "torch":
        raise
    raise ModuleNotFoundError(
        "`indenture.analytics.torch` needs PyTorch: install indenture with its `torch` extra", name="torch"
    ) from None

if TYPE_CHECKING:
    from indenture.api.model import Model

__all__ = ["cash_flows"]


def cash_flows(
    model: Model,
    collections: Mapping[str, Any],
    columns: Iterable[str],
    scenario: str | None = None,
    *,
    tau: float = 0.01,
    overrides: Overrides = None,
) -> dict[str, torch.Tensor]:
    """The soft form's cash flows, as tensors that carry gradients back to the collections.

    The waterfall runs in float64 on the CPU. Results are float64, on the device of the collections.

    Args:
        model: From `Deal.compile`.
        collections: Tensors or arrays by column, which broadcast to (paths, dates).
        columns: The cash flows that are wanted, such as `A.paid`.
        scenario: By default `base`, or else the first.
        tau: The temperature of the soft form.
        overrides: Settings that replace the scenario's.
    """
    names = [columns] if isinstance(columns, str) else list(dict.fromkeys(columns))
    given = [torch.as_tensor(values, dtype=torch.float64) for values in collections.values()]
    tensors = torch.broadcast_tensors(*map(torch.atleast_2d, given))
    arrays = {name: _array(tensor) for name, tensor in zip(collections, tensors, strict=True)}
    flows, product = model.vjp(arrays, names, scenario, tau=tau, overrides=overrides)
    return dict(zip(flows, _Waterfall.apply(flows, product, *tensors), strict=True))


def _array(tensor: torch.Tensor) -> Any:
    return tensor.detach().cpu().numpy()


class _Waterfall(torch.autograd.Function):  # type: ignore[misc]
    """Hands PyTorch cash flows that are already worked out, with their vector-Jacobian `product`."""

    @staticmethod
    def forward(context: Any, flows: dict[str, Any], product: Any, *tensors: torch.Tensor) -> Any:
        context.names = list(flows)
        context.product = product
        context.devices = [tensor.device for tensor in tensors]
        return tuple(torch.from_numpy(values).to(context.devices[0]) for values in flows.values())

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, *cotangents: torch.Tensor) -> Any:
        slopes = context.product(dict(zip(context.names, map(_array, cotangents), strict=True)))
        pairs = zip(slopes.values(), context.devices, strict=True)
        return None, None, *(torch.from_numpy(slope).to(device) for slope, device in pairs)
