"""The XML that describes a stream, which is the same on the network and in an XDF file."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.etree import ElementTree

from bci_online.intake.channels import Column

# Types of the streams that this package writes about its own work. They are never taken as cues.
JOURNAL_TYPE = "bci-online-journal"
DECISIONS_TYPE = "bci-online-decisions"
PROBABILITIES_TYPE = "bci-online-probabilities"
COMMANDS_TYPE = "bci-online-commands"
STATUS_TYPE = "bci-online-status"
CHOICES_TYPE = "bci-online-choices"
CONTROL_TYPE = "bci-online-control"
_OWN_TYPES = (JOURNAL_TYPE, DECISIONS_TYPE, PROBABILITIES_TYPE, COMMANDS_TYPE, STATUS_TYPE, CHOICES_TYPE, CONTROL_TYPE)
_EEG_TYPES = ("eeg", "exg", "signal", "data", "")
_EVENT_TYPE = re.compile(r"event|stim|trig|cue", re.IGNORECASE)
_MOST_MARKER_COLUMNS = 4


@dataclass(frozen=True)
class Description:
    """What a stream says about itself.

    `format` is LSL's name for the sample type.

    `notes` are this package's own additions, such as a replay's speed. With `can_drop_samples`, readers of a
    recording keep the stream's stamps, and do not space them evenly at its rate.
    """

    name: str
    type: str
    sfreq: float
    format: str
    columns: tuple[Column, ...]
    source_id: str = ""
    host: str = ""
    notes: Mapping[str, str] = field(default_factory=dict)
    can_drop_samples: bool = False

    @property
    def eeg_rank(self) -> int:
        """2 for a stream that says it is EEG, 1 for one that may be, 0 for any other."""
        if self.format == "string" or self.sfreq <= 0 or self.type.lower() not in _EEG_TYPES:
            return 0
        return 2 if self.type.lower() == "eeg" else 1

    @property
    def holds_annotations(self) -> bool:
        return self.type.lower().startswith("annotation")

    @property
    def may_be_trigger_line(self) -> bool:
        """Whether it could hold codes, whatever its type says. OpenBCI's GUI types its markers as EEG."""
        return self.format != "string" and len(self.columns) <= _MOST_MARKER_COLUMNS and self.type not in _OWN_TYPES

    @property
    def marker_rank(self) -> int:
        """As `eeg_rank`, for markers."""
        if self.type in _OWN_TYPES or self.eeg_rank:
            return 0
        if "marker" in self.type.lower() or self.holds_annotations:
            return 2
        is_narrow = len(self.columns) <= _MOST_MARKER_COLUMNS and self.type.lower() not in ("eeg", "exg")
        return int(self.format == "string" or (is_narrow and (self.sfreq == 0 or bool(_EVENT_TYPE.search(self.type)))))

    @classmethod
    def from_xml(cls, xml: str | bytes) -> "Description":
        root = ElementTree.fromstring(xml)

        def text(element: ElementTree.Element, tag: str) -> str:
            return (element.findtext(tag) or "").strip()

        count = int(text(root, "channel_count"))
        entries = root.findall("desc/channels/channel") or root.findall("desc/channel")
        columns = [Column(text(e, "label") or text(e, "name"), text(e, "type"), text(e, "unit")) for e in entries]
        return cls(
            text(root, "name"),
            text(root, "type"),
            float(text(root, "nominal_srate") or 0),
            text(root, "channel_format"),
            # With too many or too few labels, there is no knowing which belongs to which.
            tuple(columns) if len(columns) == count else (Column(),) * count,
            text(root, "source_id"),
            text(root, "hostname"),
            {note.tag: note.text or "" for note in root.findall("desc/bci_online/*")},
        )

    def to_xml(self) -> bytes:
        root = ElementTree.Element("info")

        def add(parent: ElementTree.Element, values: Mapping[str, object]) -> None:
            for tag, value in values.items():
                ElementTree.SubElement(parent, tag).text = str(value)

        add(root, {"name": self.name, "type": self.type, "channel_count": len(self.columns)})
        add(root, {"nominal_srate": self.sfreq, "channel_format": self.format, "source_id": self.source_id})
        desc = ElementTree.SubElement(root, "desc")
        channels = ElementTree.SubElement(desc, "channels")
        for column in self.columns:
            add(ElementTree.SubElement(channels, "channel"), {key: v for key, v in column._asdict().items() if v})
        add(ElementTree.SubElement(desc, "bci_online"), self.notes)
        return b'<?xml version="1.0"?>' + bytes(ElementTree.tostring(root, encoding="utf-8"))


def eeg_description(name: str, sfreq: float, channels: tuple[str, ...]) -> Description:
    return Description(name, "EEG", sfreq, "float32", tuple(Column(label, "EEG", "microvolts") for label in channels))


def text_description(name: str, kind: str = "Markers") -> Description:
    return Description(name, kind, 0.0, "string", (Column(),))
