"""Which columns of a file or stream are EEG, and what they are called."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bci_online.arrays import FloatArray, IntArray
from bci_online.electrodes import is_standard, name_key, tidy_name
from bci_online.errors import BciError, Remedy, listing

BAD = "bad "  # before the type of a channel that its file marks as bad
_EEG_TYPES = {"", "eeg", "exg", "signal", "data", "unknown", "n/a"}
_TRIGGER_TYPES = {"stim", "trig", "trigger", "marker", "markers"}
_TRIGGER = re.compile(r"trig|marker|^status$|^sti[ m_]?\d*$|^stimul|^events?$", re.IGNORECASE)
_NOT_EEG = re.compile(
    r"eog|ecg|ekg|emg|aux|^acc|gyr|^mag|batt|count|valid|time|interpol|index|digital|analog|^dig\b|^ex\d|^ref|sync"
    r"|not used|^other|resp|gsr|ppg|temp|^erg|plet|^epoch|^event|target|^hand|position|quality|packet|^sample|^dt$"
    r"|^trial|^label|^class|^block|^subject|^session|^elements|^headband|^adc[ _]?(stat|seq)|^comment"
    # What Emotiv's and Muse's programs work out for each electrode: its contact quality, band powers and the like.
    r"|^(cq|eq|pow|pm|mot|mc|fe|hsi|delta|theta|alpha|beta|gamma)[._ ]|raw_?cq|^(eeg.)?fw(buffer|clock)",
    re.IGNORECASE,
)
_ABOUT_MARKERS = re.compile(r"marker[ _.]?(index|type)", re.IGNORECASE)  # Emotiv's, beside the marker's value
_RAW = re.compile(r"^raw[_ .]", re.IGNORECASE)
_GENERIC = re.compile(r"(eeg|exg|ch|chan|channel|exg channel|eeg channel)?[\s_:#-]*\d+", re.IGNORECASE)
_CONNECTOR = re.compile(r"([A-H])(\d{1,2})")
_SKIPPED = {"", "-", "_"}
_UNICORN_COLUMNS, _UNICORN_EEG = 17, 8


class Column(NamedTuple):
    """One column of a file or stream, as it describes itself."""

    label: str = ""
    type: str = ""
    unit: str = ""


@dataclass(frozen=True)
class Layout:
    """Which columns are EEG, and which hold triggers.

    `eeg` and `triggers` are column numbers; `names` belong to `eeg`.
    """

    eeg: tuple[int, ...]
    names: tuple[str, ...]
    triggers: tuple[int, ...]
    warnings: tuple[str, ...]


def _electrode(label: str) -> str:
    """As `tidy_name`, and `RAW_TP9` becomes `TP9`."""
    bare = _RAW.sub("", label)
    return tidy_name(bare if bare != label and is_standard(bare) else label)


def is_trigger(column: Column) -> bool:
    if _ABOUT_MARKERS.search(column.label):
        return False
    return column.type.lower() in _TRIGGER_TYPES or bool(_TRIGGER.search(column.label))


def may_be_eeg(column: Column) -> bool:
    typed = column.type.strip().lower() in _EEG_TYPES and not _ABOUT_MARKERS.search(column.label)
    return typed and not is_trigger(column) and (is_standard(column.label) or not _NOT_EEG.search(column.label))


def is_counter(values: FloatArray, label: str = "") -> bool:
    """Whether a column (n_samples,) only rises, but for starting again now and then. It may count blocks of samples.

    An electrode that is stuck may creep upwards too, so a column named like one must rise with most samples.
    """
    values = values[:100_000]
    n_rises, n_falls = np.count_nonzero(values[1:] > values[:-1]), np.count_nonzero(values[1:] < values[:-1])
    return bool(len(values) > 20 and n_rises >= max(8 * n_falls, 0.9 * len(values) if is_standard(label) else 2))


def is_unlabelled(names: Sequence[str]) -> bool:
    """Whether the names only number the channels, as `Ch1` or BioSemi's connector positions do."""
    return all(
        _GENERIC.fullmatch(name) or (re.fullmatch(r"[A-H]-?\d+", name) and not is_standard(name)) for name in names
    )


def _own_names(columns: Sequence[Column], warnings: list[str]) -> dict[int, str]:
    """The EEG columns by index, named from their labels."""
    candidates = [index for index, column in enumerate(columns) if may_be_eeg(column)]
    if len(columns) == _UNICORN_COLUMNS and not any(column.label for column in columns):
        warnings.append("17 columns without labels look like a Unicorn, so only the first 8 are taken as EEG.")
        candidates = candidates[:_UNICORN_EEG]
    names = {index: _electrode(columns[index].label) or f"Ch{place + 1}" for place, index in enumerate(candidates)}
    if {"A3", "A4"} <= set(names.values()):
        # BioSemi's C3 is the third pin of connector C, and could be anywhere on the head.
        return {index: _CONNECTOR.sub(r"\1-\2", name) if name[0] > "B" else name for index, name in names.items()}
    standard = {index: name for index, name in names.items() if is_standard(name)}
    return standard if 3 * len(standard) > 2 * len(names) else names


def _given_names(columns: Sequence[Column], found: dict[int, str], given: Sequence[str]) -> dict[int, str]:
    """The EEG columns by index, as --channels picks or renames them. `found` are those of `_own_names`."""
    wanted = [name for name in given if name.strip() not in _SKIPPED]
    repeated = [key for key, count in Counter(map(name_key, wanted)).items() if count > 1]
    if repeated:
        raise BciError(f"--channels names {listing(repeated)} more than once. Give each electrode once.")
    by_key = {name_key(_electrode(column.label)): index for index, column in enumerate(columns) if column.label}
    if all(name_key(_electrode(name)) in by_key for name in wanted):
        return {by_key[name_key(_electrode(name))]: _electrode(name) for name in wanted}
    if len(given) == len(found) or (len(given) < len(found) and is_unlabelled(list(found.values()))):
        order = list(found)
    elif len(given) == len(columns):
        order = list(range(len(columns)))
    else:
        raise BciError(
            f"--channels has {len(given)} names, but there are {len(found)} EEG channels ({listing(found.values())}) "
            f"among {len(columns)} columns. Name each in order, with - for one to leave out."
        )
    return {index: tidy_name(name) for index, name in zip(order, given, strict=False) if name.strip() not in _SKIPPED}


def plan_layout(columns: Sequence[Column], given: Sequence[str] | None = None) -> Layout:
    """Find the EEG. `given` names the channels in order, or picks some of those that have names."""
    warnings: list[str] = []
    names = _own_names(columns, warnings)
    if given:
        names = _given_names(columns, names, given)
    seen: Counter[str] = Counter()
    for index, name in names.items():
        seen[name_key(name)] += 1
        if seen[name_key(name)] > 1:
            names[index] = f"{name}#{seen[name_key(name)]}"
            warnings.append(f"The label {name} is repeated; the later channel is called {names[index]}.")
    triggers = tuple(index for index, column in enumerate(columns) if is_trigger(column) and index not in names)
    others = [column.label for index, column in enumerate(columns) if index not in names and index not in triggers]
    if any(others):
        warnings.append(f"Not used as EEG: {listing(filter(None, others))}.")
    if names and not given and is_unlabelled(list(names.values())):
        warnings.append("The channels have no electrode names. Name them in order with --channels, as in C3,Cz,C4.")
    return Layout(tuple(names), tuple(names.values()), triggers, tuple(warnings))


def match_channels(available: Sequence[str], needed: Sequence[str], what: str) -> IntArray:
    """Where each needed channel is among the available ones, however they are spelled."""
    places = {name_key(name): index for index, name in enumerate(available)}
    missing = [name for name in needed if name_key(name) not in places]
    if missing and available and is_unlabelled(available):
        raise BciError(
            f"{what} has {len(available)} channels without labels, and the model needs {listing(missing)}. "
            "Name them in order with --channels, for example --channels Fp1,Fp2,C3,C4,..."
        )
    if missing:
        raise BciError(
            f"{what} lacks {listing(missing)}, which the model needs. Its EEG channels are {listing(available, 24)}.",
            Remedy("Rename them with {}, or train a model on these channels", "channels"),
        )
    return np.array([places[name_key(name)] for name in needed])
