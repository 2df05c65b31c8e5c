"""Commands as key presses. This runs in a client, so the service itself can never type."""

import time
from collections.abc import Mapping
from contextlib import closing
from typing import Any

from bci_online.client import ClientEvent, Silence
from bci_online.errors import BciError, listing
from bci_online.events import Decision, Hello, Status, Window, stops_commands

_TAP_S = 0.08  # long enough for a game that looks at the keys once a frame
_UNCONFIRMED_S = 0.5  # a held key comes up unless a window confirms it this often
_HOLD_SHARE = 0.8  # of the threshold, which the evidence must keep up
_UNICODE_KEYSYMS = 0x01000000  # how X11 numbers the characters that have no number of their own
_SHIFT, _ALT_GR = 0xFFE1, 0xFE03  # ISO_Level3_Shift. pynput's alt_gr is Mode_switch, which changes the layout instead.
_MODIFIERS = {0: (), 1: (_SHIFT,), 4: (_ALT_GR,), 5: (_ALT_GR, _SHIFT)}  # by a character's place on its key


def _pynput() -> Any:
    try:
        from pynput import keyboard
    except ModuleNotFoundError:
        raise BciError('Key presses need pynput. In the bci-online folder, run: pip install ".[keys]"') from None
    except ImportError:
        raise BciError(
            "There is no desktop to type on. On Linux, run this in an X11 session with DISPLAY set."
        ) from None
    return keyboard


def _chord(keyboard: Any, controller: Any, name: str) -> list[Any]:
    """The keys to hold down for a character or a key's name, modifiers first.

    On X11, pynput sends a character to one window as a synthetic event, which many games ignore. A key code goes
    through the server's XTEST extension instead, like a real key. A character that the layout lacks has none.
    """
    if len(name) > 1:
        return [keyboard.Key[name.lower()]]
    if not hasattr(controller, "keyboard_mapping"):  # X11's alone
        return [name]
    from pynput._util.xorg_keysyms import SYMBOLS
    from Xlib.display import Display

    keysyms = [keysym for keysym, character in SYMBOLS.values() if character == name]
    with closing(Display()) as display:
        for keysym in (*keysyms, _UNICODE_KEYSYMS + ord(name)):
            _, place = next(iter(display.keysym_to_keycodes(keysym)), (None, None))  # on the key that pynput presses
            if place in _MODIFIERS:
                return [keyboard.KeyCode.from_vk(key) for key in (*_MODIFIERS[place], keysym)]
    return [name]


def parse_keys(text: str) -> dict[str, str]:
    """`left=a,right=d` as each class's key."""
    pairs = [[side.strip() for side in part.split("=", 1)] for part in text.split(",")]
    if not all(len(pair) == 2 and all(pair) for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise BciError(f"The keys must look like left=a,right=d, with each class once, but are {text!r}.")
    return {pair[0]: pair[1] for pair in pairs}


class KeyPresser:
    """Presses a key for each command.

    At most one key is down at a time, with its modifiers. Give it every event, and call `tend` between them.
    """

    def __init__(self, keys: Mapping[str, str], *, hold: bool) -> None:
        keyboard = _pynput()
        named = keyboard.Key.__members__
        if unknown := [key for key in keys.values() if len(key) > 1 and key.lower() not in named]:
            raise BciError(
                f"{listing(unknown)} is no key. Give one character, or a name such as space, enter, left or f1."
            )
        self._controller, self._hold = keyboard.Controller(), hold
        self._keys = {label: _chord(keyboard, self._controller, key) for label, key in keys.items()}
        self._down: str | None = None
        self._until, self._threshold = 0.0, 1.0

    def hear(self, event: ClientEvent) -> None:
        if isinstance(event, Hello | Status):
            self._threshold = event.threshold or 1.0
        if isinstance(event, Silence) or (isinstance(event, Hello | Status) and stops_commands(event)):
            self.release()
        elif isinstance(event, Decision) and event.command and not event.late and event.label:
            self._press(event.label)
        elif isinstance(event, Window) and self._hold and self._down:
            if event.label and event.evidence.get(self._down, 0.0) >= _HOLD_SHARE * self._threshold:
                self._until = time.monotonic() + _UNCONFIRMED_S
            else:
                self.release()
        self.tend()

    def tend(self) -> None:
        """Let go of a key whose time is up."""
        if time.monotonic() >= self._until:
            self.release()

    def release(self) -> None:
        if self._down:
            for key in reversed(self._keys[self._down]):
                self._controller.release(key)
            self._down = None

    def _press(self, label: str) -> None:
        if not (self._hold and label == self._down):
            self.release()
            if label in self._keys:
                self._down = label
                for key in self._keys[label]:
                    self._controller.press(key)
        self._until = time.monotonic() + (_UNCONFIRMED_S if self._hold else _TAP_S)
