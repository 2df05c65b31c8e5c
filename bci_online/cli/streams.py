from typing import Annotated

import typer

from bci_online.cli import options as o
from bci_online.cli import output


def streams(
    wait: Annotated[float, typer.Option(min=0, max=60, metavar="S", help="How long to look.")] = 1.5,
    as_json: o.Json = False,
) -> None:
    """List the LSL streams on the network."""
    from bci_online.streams.discovery import Directory, StreamListing

    found = [StreamListing.of(own.description) for own in Directory().settled(wait)]
    if as_json:
        return output.print_json({"streams": [own.model_dump() for own in found]})
    if not found:
        output.say("No stream was found. Switch on LSL in the amplifier's software, and let it through the firewall.")
    for own in found:
        rate = f"{own.sfreq:g} Hz" if own.sfreq else "irregular"
        output.say(
            f"{own.name}  [{own.type}]  {own.n_channels} channels, {rate}, on {own.host}, source_id {own.source_id}"
        )
    return None
