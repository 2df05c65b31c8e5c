"""Optional libraries, and the command that installs each."""

from importlib.util import find_spec

from bci_online.errors import BciError

_EXTRAS = {"skops": ("skops", ["skops"]), "onnx": ("ONNX Runtime", ["onnx", "onnxruntime"])}


def missing_extra(extra: str) -> str | None:
    """What is missing of an extra, and how to get it."""
    library, modules = _EXTRAS[extra]
    return None if all(map(find_spec, modules)) else f"{library}: pip install 'bci-online[{extra}]'"


def require_extra(extra: str, user: str) -> None:
    if missing := missing_extra(extra):
        raise BciError(f"{user} needs {missing}")
