"""pylsl, with a clear message where its native library is missing."""

import os
import secrets
from typing import Any

from bci_online.errors import BciError
from bci_online.intake.description import Description

try:
    import pylsl
    from pylsl.util import LostError
    from pylsl.util import TimeoutError as LslTimeoutError
except (RuntimeError, OSError) as error:
    raise BciError(
        "The LSL library, liblsl, could not be loaded. pylsl ships it for Windows, macOS and x86-64 Linux with "
        "glibc 2.35 or later, but not for Windows on ARM or ARM Linux. Build or install liblsl "
        "(https://github.com/sccn/liblsl, or `conda install -c conda-forge liblsl`), and set PYLSL_LIB to the "
        "path of its library file. Training and evaluation work without it."
    ) from error

__all__ = ["LostError", "LslTimeoutError", "keep_on_loopback", "local_clock", "loopback_config", "open_outlet", "pylsl"]


def local_clock() -> float:
    return float(pylsl.local_clock())


def loopback_config(session_id: str) -> str:
    """An `lsl_api.cfg` that keeps discovery on this machine, among the programs that share `session_id`."""
    return (
        "[ports]\nIPv6 = disable\nPortRange = 160\n"
        "[multicast]\nResolveScope = machine\nListenAddress = 127.0.0.1\nMachineAddresses = {127.0.0.1}\n"
        f"[lab]\nKnownPeers = {{127.0.0.1}}\nSessionID = {session_id}\n"
        "[log]\nlevel = -3\n"
    )


def keep_on_loopback() -> None:
    """Keep LSL's discovery on this machine.

    Call before any other LSL call. A configuration that the user has named in LSLAPICFG stays in force.
    """
    if not os.environ.get("LSLAPICFG"):
        pylsl.set_config_content(loopback_config("default"))


def open_outlet(description: Description) -> Any:
    info = pylsl.StreamInfo(
        description.name,
        description.type,
        len(description.columns),
        description.sfreq,
        description.format,
        description.source_id or secrets.token_hex(8),
    )
    if any(any(column) for column in description.columns):
        channels = info.desc().append_child("channels")
        for column in description.columns:
            entry = channels.append_child("channel")
            for key, value in column._asdict().items():
                if value:
                    entry.append_child_value(key, value)
    if description.can_drop_samples:
        info.desc().append_child("synchronization").append_child_value("can_drop_samples", "true")
    if description.notes:
        notes = info.desc().append_child("bci_online")
        for key, value in description.notes.items():
            notes.append_child_value(key, value)
    return pylsl.StreamOutlet(info)
