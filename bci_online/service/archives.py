"""Sending files as a zip that is made on the way, and so takes neither memory nor disk space."""

import asyncio
import io
import zipfile
from collections.abc import Callable, Generator, Mapping
from contextlib import suppress
from pathlib import Path

from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

_BLOCK_BYTES = 2**20


class _Pipe(io.BytesIO):
    """What has been written and not yet taken. As it cannot tell its position, `zipfile` never goes back in it."""

    def tell(self) -> int:
        raise io.UnsupportedOperation

    def take(self) -> bytes:
        data = self.getvalue()
        self.seek(0)
        self.truncate()
        return data


def _zipped(files: Mapping[str, Path]) -> Generator[bytes, None, None]:
    pipe = _Pipe()
    with zipfile.ZipFile(pipe, "w") as archive:
        for name, path in files.items():
            entry = zipfile.ZipInfo.from_file(path, name, strict_timestamps=False)
            entry.compress_type = zipfile.ZIP_DEFLATED  # not every program can read a streamed zip without
            with path.open("rb") as source, archive.open(entry, "w") as member:
                while block := source.read(_BLOCK_BYTES):
                    member.write(block)
                    yield pipe.take()
    yield pipe.take()


def files_under(folder: Path, root: Path) -> dict[str, Path]:
    """The files in a folder and below it, by their paths from `root`."""
    return {path.relative_to(root).as_posix(): path for path in sorted(folder.rglob("*")) if path.is_file()}


class ZipResponse(StreamingResponse):
    """`files` are given by their names in the zip. `afterwards` is called even if the client hangs up."""

    def __init__(self, files: Mapping[str, Path], name: str, afterwards: Callable[[], object] = lambda: None) -> None:
        self._blocks, self._afterwards = _zipped(files), afterwards
        headers = {"content-disposition": f'attachment; filename="{name}"'}
        super().__init__(self._blocks, media_type="application/octet-stream", headers=headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            await asyncio.to_thread(self._finish)

    def _finish(self) -> None:
        with suppress(ValueError):  # a block is still being packed, as the service stops
            self._blocks.close()
        self._afterwards()
