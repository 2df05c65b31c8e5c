"""Keeping a blinded trial's arms from whoever uses the service. Both arms get the same answers and refusals."""

from pathlib import Path

from bci_online.engine.yoke import Blinding
from bci_online.errors import BciError, ConflictError
from bci_online.service.config import Config
from bci_online.study.allocation import Allocation
from bci_online.study.blinding import blinding_for, runs_of, seal_of
from bci_online.study.layout import Study


class Blind:
    """The table is read anew for each sitting, so that the statistician can add to it."""

    def __init__(self, config: Config, study: Study) -> None:
        self._table, self._study = config.allocation, study
        if self._table:
            for folder in (config.recordings, config.models, study.root):
                if self._table.resolve().is_relative_to(folder.resolve()):
                    raise BciError(f"{self._table} lies in {folder}, from which the console can fetch it. Move it out.")
            Allocation(self._table)

    def sitting_of(self, code: str | None) -> Blinding | None:
        return blinding_for(self._study, Allocation(self._table), code) if self._table and code else None

    def warning_about(self, code: str | None, blinding: Blinding | None) -> str | None:
        if blinding or not code:
            return None
        if self._table:
            return f"{code} is not in the allocation table, so this sitting is outside the trial."
        if any(map(seal_of, runs_of(self._study, code)[-3:])):
            return (
                f"{code} has been in a blinded trial, but this sitting is outside it: the service has no --allocation."
            )
        return None

    def check_may_leave(self, run: Path | None = None) -> None:
        """Refuse to hand out or score again a blinded run's EEG, or without a `run`, the whole study's."""
        if self._table and (run is None or seal_of(run)):
            raise ConflictError(
                "Scoring a blinded run again, or handing out its EEG, would give its arm away. "
                "That is possible once the service runs without its allocation table."
            )
