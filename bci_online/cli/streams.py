"""The `streams` command: list what is on the network."""

from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output


def streams(
    wait: Annotated[float, typer.Option(min=0, max=60, metavar="S", help="How long to look.")] = 1.5,
    as_json: o.Json = False,
) -> None:
    """List the LSL streams on the network."""
    from bci_online.streams.discovery import StreamListing
    from bci_online.streams.lsl_network import LslNetwork

    found = [StreamListing.of(stream.description) for stream in LslNetwork().settled(wait)]
    if as_json:
        return output.print_json({"streams": [stream.model_dump() for stream in found]})
    if not found:
        output.say("No stream was found. Switch on LSL in the amplifier's software, and let it through the firewall.")
    for stream in found:
        rate = f"{stream.sfreq:g} Hz" if stream.sfreq else "irregular"
        sender = f"on {stream.host}, source_id {stream.source_id}"
        output.say(f"{stream.name}  [{stream.type}]  {stream.n_channels} channels, {rate}, {sender}")
    return None
