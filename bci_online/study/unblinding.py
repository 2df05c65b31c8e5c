"""What the export adds to each result once a trial is unblinded."""

from pathlib import Path

from bci_online.errors import BciError
from bci_online.evaluation.evaluate import evaluate
from bci_online.model.storage import model_from_bytes
from bci_online.recordings.reading import read_recording
from bci_online.study.allocation import SHAM, Allocation
from bci_online.study.blinding import MADE_UP, followed_by, seal_of
from bci_online.study.layout import Study
from bci_online.study.results import Result

_TRUE_FIGURES = ("trials", "abstentions", "accuracy")


class Unblinding:
    """`warnings` name the runs that did not go as the table says."""

    def __init__(self, study: Study, allocation: Allocation) -> None:
        self._study, self._allocation, self.warnings = study, allocation, list[str]()

    def columns(self, code: str, run: Path, result: Result) -> dict[str, object]:
        """The arm, whose EEG the feedback followed, and what the person's own EEG scores."""
        arm, name, is_own = self._allocation.arm_of(code), self._study.name_of(run), result.kind != "scored"
        seal = seal_of(run) if is_own else None
        followed = (followed_by(seal, self._study.codes()) or "(erased)") if seal else code
        if is_own and arm and (followed != code) != (arm == SHAM):
            self.warnings.append(f"{name} gave {'real' if arm == SHAM else SHAM} feedback, against the table.")
        elif followed == MADE_UP:
            self.warnings.append(f"{name} gave made-up feedback, since there was no run to follow yet.")
        true = {f"true_{figure}": getattr(result, figure) for figure in _TRUE_FIGURES} if not seal else self._true(run)
        return {"arm": arm, "blinded": bool(seal), "feedback_from": followed} | true

    def _true(self, run: Path) -> dict[str, object]:
        """Play the run again, with the model and the settings that it holds."""
        try:
            recording = read_recording(run)
            file = recording.session.model_file if recording.session else None
            found = evaluate(model_from_bytes(file or b"", f"The model in {run.name}"), recording)
        except BciError as error:
            self.warnings.append(f"{self._study.name_of(run)} has no true scores. {error}")
            return {}
        commands = {name: getattr(found.self_paced, name, None) for name in ("hit_rate", "false_per_min")}
        figures = {figure: getattr(found, figure) for figure in _TRUE_FIGURES} | commands
        return {f"true_{figure}": value for figure, value in figures.items()}
