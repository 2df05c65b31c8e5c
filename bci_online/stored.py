"""What a model file may hold."""

from typing import ClassVar


class Stored:
    """A dataclass of numbers, texts, bytes, arrays, bands, tuples and other `Stored` objects.

    Its `kind` and field names are part of the model file format: add fields with defaults, and rename nothing.
    """

    kinds: ClassVar[dict[str, type["Stored"]]] = {}
    kind: ClassVar[str]

    def __init_subclass__(cls, kind: str = "") -> None:
        if kind:
            if kind in Stored.kinds and Stored.kinds[kind].__module__ != cls.__module__:
                raise TypeError(f"The kind {kind!r} is taken, and stored models depend on what it means.")
            cls.kind = kind
            Stored.kinds[kind] = cls
