"""Running an ONNX file that is whole in itself, with ONNX Runtime."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bci_online.arrays import FloatArray
from bci_online.errors import BciError, listing
from bci_online.extras import require_extra

_STANDARD_DOMAINS = {"", "ai.onnx", "ai.onnx.ml"}  # a vendor's operators may open files
_INPUT_TYPES: dict[str, Any] = {
    "tensor(float)": np.float32,
    "tensor(double)": np.float64,
    "tensor(float16)": np.float16,
}
_BATCH = 256


def _parts(message: Any) -> Iterator[Any]:
    """A protocol buffer's message, and every one within it."""
    yield message
    for field, value in message.ListFields():
        if field.message_type:
            for part in [value] if hasattr(value, "ListFields") else value:
                yield from _parts(part)


def _check_is_whole(file: bytes) -> None:
    import onnx

    model = onnx.load_model_from_string(file)
    parts = list(_parts(model))
    tensors = [part for part in parts if isinstance(part, onnx.TensorProto)]
    if any(tensor.external_data or tensor.data_location == onnx.TensorProto.EXTERNAL for tensor in tensors):
        raise BciError(
            "The network keeps its weights in an outside file, and a model must be whole. Export it as one file, "
            "as with torch.onnx.export(..., external_data=False)."
        )
    functions = {(function.domain, function.name) for function in model.functions}
    operators = {(part.domain, part.op_type) for part in parts if isinstance(part, onnx.NodeProto)} - functions
    if foreign := sorted(f"{domain}.{name}" for domain, name in operators if domain not in _STANDARD_DOMAINS):
        raise BciError(f"The network uses {listing(foreign)}. Export it with ONNX's standard operators only.")


class Network:
    """`shape` is that of its input, (n, n_channels, n_times), with None for a size that is free."""

    def __init__(self, file: bytes) -> None:
        require_extra("onnx", "An ONNX network")
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4  # its errors are raised as well
        try:
            _check_is_whole(file)
            self._session = onnxruntime.InferenceSession(file, options, providers=["CPUExecutionProvider"])
        except BciError:
            raise
        except Exception as error:
            raise BciError(f"The network is no ONNX file that ONNX Runtime can run: {error!s:.300}") from None
        inputs = self._session.get_inputs()
        if len(inputs) != 1 or len(inputs[0].shape) != 3 or inputs[0].type not in _INPUT_TYPES:
            found = listing(f"{one.type} of shape {tuple(one.shape)}" for one in inputs)
            raise BciError(
                f"The network must take one float input of shape (n, n_channels, n_times), but takes {found}."
            )
        self._input, self._output = inputs[0], self._session.get_outputs()[0].name
        self.shape = tuple(size if isinstance(size, int) and size > 0 else None for size in self._input.shape)

    def __call__(self, windows: FloatArray) -> FloatArray:
        """windows: (n, n_channels, n_times). Returns the network's first output, a row for each window."""
        size, outputs = self.shape[0] or _BATCH, []
        for first in range(0, len(windows), size):
            batch = windows[first : first + size].astype(_INPUT_TYPES[self._input.type])
            filled = np.resize(batch, (size, *batch.shape[1:])) if self.shape[0] else batch
            outputs.append(self._session.run([self._output], {self._input.name: filled})[0][: len(batch)])
        return np.concatenate(outputs, dtype=np.float64)
