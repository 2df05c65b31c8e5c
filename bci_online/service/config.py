"""How the service is set up."""

import ipaddress
from dataclasses import dataclass, field
from pathlib import Path

from bci_online.errors import BciError


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Config:
    """`named_models` are model files outside `models` that were given on the command line.

    The `study` lies in the folder of recordings unless it is given. Where any free `port` will do, the `stream` that
    was asked for is what tells this service from another.
    """

    host: str = "127.0.0.1"
    port: int = 8000
    token: str | None = field(default=None, repr=False)
    allow_origins: tuple[str, ...] = ()
    tls_certificate: Path | None = None
    tls_key: Path | None = None
    models: Path = Path("models")
    recordings: Path = Path("recordings")
    protocols: Path = Path("calibration")
    named_models: tuple[Path, ...] = ()
    lsl_output: bool = True
    osc: str | None = None
    study: Path | None = None
    stream: str | None = None
    allocation: Path | None = None
    command: str = "serve"

    def __post_init__(self) -> None:
        if not is_loopback(self.host) and not self.token:
            raise BciError(
                f"Listening on {self.host or 'every address'} would let other machines "
                "read EEG and send commands, so it "
                "needs a token. Set BCI_ONLINE_TOKEN to a long random text, or give --token."
            )
        if (self.tls_certificate is None) != (self.tls_key is None):
            raise BciError("TLS needs both --tls-cert and --tls-key.")
        for origin in self.allow_origins:
            if "://" not in origin or "*" in origin or origin.rstrip("/").count("/") > 2:
                raise BciError(
                    f"--allow-origin must be one app's origin, as in http://localhost:5173, but is {origin!r}."
                )
