"""Running an ONNX file that is whole in itself, with ONNX Runtime."""

import os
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


def _check_is_whole(model: Any) -> None:
    import onnx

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


def _runtime() -> Any:
    """ONNX Runtime without telemetry. It reads the variable as it is imported. On Windows, only the call counts."""
    os.environ["ORT_DISABLE_TELEMETRY"] = "1"
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    return onnxruntime


def _keys_of(model: Any, output: str) -> list[Any]:
    """The classes, in order, by which a ZipMap gives this output's scores. Empty for any other output."""
    zips = (node for node in model.graph.node if node.op_type == "ZipMap" and output in node.output)
    return [key for node in zips for keys in node.attribute for key in (*keys.ints, *map(bytes.decode, keys.strings))]


class Network:
    """`shape` is that of its input, (n, n_channels, n_times), with None for a size that is free.

    Its scores are its first output of real numbers. `keys` are their classes, if the file names them.
    """

    def __init__(self, file: bytes) -> None:
        require_extra("onnx", "An ONNX network")
        import onnx

        onnxruntime = _runtime()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4  # its errors are raised as well
        try:
            _check_is_whole(model := onnx.load_model_from_string(file))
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
        outputs = self._session.get_outputs()
        if not (scores := [one.name for one in outputs if "float" in one.type or "double" in one.type]):
            found = listing(f"{one.name} of type {one.type}" for one in outputs)
            raise BciError(f"The network must give a logit or a probability for each class, but gives only {found}.")
        self._input, self._output, self.keys = inputs[0], scores[0], _keys_of(model, scores[0])
        self.shape = tuple(size if isinstance(size, int) and size > 0 else None for size in self._input.shape)

    def __call__(self, windows: FloatArray) -> FloatArray:
        """windows: (n, n_channels, n_times). Returns the network's scores, (n, n_scores)."""
        size, outputs = self.shape[0] or _BATCH, []
        for first in range(0, len(windows), size):
            batch = windows[first : first + size].astype(_INPUT_TYPES[self._input.type])
            filled = np.resize(batch, (size, *batch.shape[1:])) if self.shape[0] else batch
            outputs.append(self._scores(filled)[: len(batch)])
        return np.concatenate(outputs, dtype=np.float64)

    def _scores(self, batch: FloatArray) -> FloatArray:
        [scores] = self._session.run([self._output], {self._input.name: batch})
        if isinstance(scores, list) and isinstance(scores[0], dict):
            scores = [[row[key] for key in self.keys or row] for row in scores]
        scores = np.asarray(scores)
        if len(batch) > 1 and scores.shape[:1] != (len(batch),):  # a batch of one may have been squeezed away
            raise BciError(f"The network must give a row for each window, but gives {scores.shape} for {len(batch)}.")
        return np.asarray(scores.reshape(len(batch), -1))
