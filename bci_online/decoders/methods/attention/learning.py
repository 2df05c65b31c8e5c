"""Training the network with PyTorch. Nothing else in the package imports it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch.nn import functional

from bci_online.arrays import FloatArray, IntArray
from bci_online.decoders.methods.attention.network import Network, attended

_BATCH = 32
_EPSILON = 1e-5


@dataclass(frozen=True)
class NetworkShape:
    """The network's sizes. All but `n_maps` count samples."""

    n_maps: int
    n_taps: int
    pool: int
    stride: int


class TorchNetwork(torch.nn.Module):  # type: ignore[misc]
    """The network in its trainable form.

    Random numbers come from `rng`, not from PyTorch's global generator, which folds in other threads would share.
    """

    def __init__(
        self, shape: NetworkShape, signal: FloatArray, n_extra: int, n_classes: int, rng: np.random.Generator
    ) -> None:
        super().__init__()
        _, n_channels, n_times = signal.shape

        def parameter(spread: float, *size: int) -> torch.nn.Parameter:
            return torch.nn.Parameter(torch.tensor(rng.normal(0, spread, size), dtype=torch.float32))

        self.shape = shape
        self.gains = parameter(0, n_channels, n_times)
        self.temporal = parameter(shape.n_taps**-0.5, shape.n_maps, shape.n_taps)
        self.spatial = parameter((shape.n_maps * n_channels) ** -0.5, shape.n_maps, shape.n_maps, n_channels)
        self.norm = torch.nn.BatchNorm1d(shape.n_maps, _EPSILON)
        n_pooled = (n_times - shape.n_taps + 1 - shape.pool) // shape.stride + 1
        self.weights = parameter(0, shape.n_maps * n_pooled + n_extra, n_classes)
        self.offsets = parameter(0, n_classes)

    def kernel(self) -> torch.Tensor:
        """The temporal and spatial convolutions as one, (n_maps, n_channels, n_taps).

        Nothing lies between the two convolutions, so their product is one, with the same gradients and less work.
        """
        return torch.einsum("omc,mt->oct", self.spatial, self.temporal)

    def forward(self, signal: torch.Tensor, blend: torch.Tensor, extra: torch.Tensor) -> torch.Tensor:
        """Class scores (n_trials, n_classes).

        signal and its `attended` blend: (n_trials, n_channels, n_times); extra: (n_trials, n_extra).
        """
        maps = functional.relu(self.norm(functional.conv1d(signal + self.gains * blend, self.kernel())))
        pooled = functional.avg_pool1d(maps, self.shape.pool, self.shape.stride)
        return torch.cat([pooled.flatten(1), extra], dim=1) @ self.weights + self.offsets

    def export(self) -> Network:
        """The trained network as NumPy arrays, with the batch norm folded into the kernel."""

        def array(tensor: torch.Tensor | None) -> FloatArray:
            assert tensor is not None
            return np.array(tensor.detach().cpu().numpy())

        scale = array(self.norm.weight) / np.sqrt(array(self.norm.running_var) + _EPSILON)
        bias = array(self.norm.bias) - scale * array(self.norm.running_mean)
        kernel, shape = array(self.kernel()) * scale[:, None, None], self.shape
        return Network(
            array(self.gains), kernel, bias, shape.pool, shape.stride, array(self.weights), array(self.offsets)
        )


def fit_network(
    draw: Callable[[np.random.Generator], tuple[FloatArray, FloatArray]],
    labels: IntArray,
    shape: NetworkShape,
    n_epochs: int,
    learning_rate: float,
    weight_decay: float,
) -> TorchNetwork:
    """Train the network. `draw` gives one epoch's signals and extra features, freshly augmented."""
    device = torch.device(
        "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    )
    torch.set_num_threads(1)  # folds already run side by side, and the result must not depend on the core count
    rng = np.random.default_rng(0)
    signal, extra = draw(rng)
    model = TorchNetwork(shape, signal, extra.shape[1], int(labels.max()) + 1, rng)
    model.to(device)
    optimiser = torch.optim.Adam(model.parameters(), learning_rate, weight_decay=weight_decay)
    n_batches = -(-len(labels) // _BATCH)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, n_epochs * n_batches)
    targets = torch.tensor(labels, dtype=torch.int64, device=device)
    balance = torch.tensor(1 / np.bincount(labels), dtype=torch.float32, device=device)
    for _ in range(n_epochs):
        signal, extra = draw(rng)
        inputs = [
            torch.tensor(array, dtype=torch.float32, device=device) for array in (signal, attended(signal), extra)
        ]
        for rows in np.array_split(rng.permutation(len(labels)), n_batches):
            loss = functional.cross_entropy(
                model(*(tensor[rows] for tensor in inputs)), targets[rows], balance, label_smoothing=0.1
            )
            optimiser.zero_grad()
            torch.autograd.backward(loss)
            optimiser.step()
            schedule.step()
    model.eval()
    return model
