"""Holding on to one person's amplifier. A name says little: two boards of one make send under the same."""

from collections.abc import Sequence
from contextlib import suppress

from bci_online.errors import listing
from bci_online.streams.network import Found, Network, StreamLostError


class Attachment:
    """The sender that a feed has settled on, and its namesakes, which are other people's.

    `heard` is when it last delivered, on our clock; `offset_s` is that of its clock. With `by_id`, the user named
    its source_id, and no other will do. `other_ids` are those of the streams of its name that were seen beside it.
    """

    def __init__(self, found: Found, network: Network, by_id: bool) -> None:
        self.found, self.heard, self.offset_s = found, 0.0, 0.0
        self._network, self._by_id = network, by_id
        self._others: dict[str, Found] = {}
        self._younger: set[str] = set()
        self.other_ids: frozenset[str] = frozenset()

    def is_namesake(self, other: Found) -> bool:
        """Whether another stream could be taken for this one, by its name or id."""
        mine, theirs = self.found.description, other.description
        same_id = bool(mine.source_id) and mine.source_id == theirs.source_id
        same_name = mine.name.casefold() == theirs.name.casefold()
        return (same_id if self._by_id else same_name) and theirs.eeg_rank >= mine.eeg_rank and theirs.sfreq > 0

    def has_same_id(self, other: Found) -> bool:
        source_id = self.found.description.source_id
        return other.uid == self.found.uid or (bool(source_id) and source_id == other.description.source_id)

    def look_around(self) -> None:
        """Note the namesakes that are there beside this sender. Call it now and then while connected."""
        beside, mine = self._network.beside(self.found), self.found.description
        self._others |= {other.uid: other for other in beside if self.is_namesake(other)}
        self.other_ids |= {other.description.source_id for other in beside if other.description.name == mine.name}

    def successors(self, streams: Sequence[Found]) -> tuple[list[Found], str]:
        """The streams that may be this sender again, and a sentence about the namesakes that may not."""
        namesakes = [other for other in streams if self.is_namesake(other)]
        self._others |= {other.uid: other for other in namesakes if self._was_there_before(other)}
        objections = {other.uid: self._objection(other) for other in namesakes}
        refused = [f"{other} {objections[other.uid]}" for other in namesakes if objections[other.uid]]
        remark = f" Not used: {listing(refused, 3)}. If that is the right person, choose the stream again."
        return [other for other in namesakes if not objections[other.uid]], remark if refused else ""

    def _objection(self, other: Found) -> str | None:
        """Why a namesake cannot be taken for this sender come back, or None if it can."""
        if other.uid == self.found.uid:
            return None
        if other.description.host != self.found.description.host:
            return "is on another computer"
        neighbours = [known for known in self._others.values() if known.description.host == other.description.host]
        if other.uid in self._others:
            return "was there beside it"
        same_id_as = [known for known in neighbours if known.description.source_id == other.description.source_id]
        if self.has_same_id(other) and not same_id_as:
            return None
        # Its id proves nothing, so it is ours only if each of the others is still to be seen beside it.
        present = {known.uid for known in self._network.beside(other)}
        if any(known.uid not in present for known in neighbours):
            return "could be the one that was there beside it"
        return None

    def _was_there_before(self, other: Found) -> bool:
        """Whether a namesake was made before this sender was last heard.

        Discovery takes a second or two, whereas a stream says exactly when it was made.
        """
        on_this_host = other.description.host == self.found.description.host
        if not on_this_host or other.uid == self.found.uid or other.uid in self._younger or other.uid in self._others:
            return False
        if other.created + self.offset_s < self.heard:
            offset_s = self.offset_s
            with suppress(StreamLostError):  # its computer may have been restarted, and its clock with it
                offset_s = self._network.clock_offset(other)
            if other.created + offset_s < self.heard:
                return True
        self._younger.add(other.uid)
        return False
