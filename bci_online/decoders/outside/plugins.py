"""Installed packages that offer decoders under our entry point."""

import logging
from functools import cache
from importlib.metadata import entry_points
from typing import NamedTuple

logger = logging.getLogger(__name__)

ENTRY_POINT = "bci_online.decoders"


class Plugin(NamedTuple):
    """One entry point of a `distribution`, whose top-level `package` is trusted. It gave `offer`, or a `problem`."""

    name: str
    distribution: str
    package: str
    offer: object
    problem: str | None


@cache
def plugins() -> tuple[Plugin, ...]:
    """Import every plug-in. One that fails is noted, and keeps no other decoder from working."""
    found = []
    for point in entry_points(group=ENTRY_POINT):
        offer, problem = None, None
        try:
            offer = point.load()
        except Exception as error:
            problem = f"The plug-in {point.name} cannot be imported ({type(error).__name__}: {error})."
            logger.warning(problem)
        distribution = point.dist.name if point.dist else point.name
        found.append(Plugin(point.name, distribution, point.module.partition(".")[0], offer, problem))
    return tuple(found)


def distribution_of(kind: type) -> str | None:
    """The plug-in that defines a class, if one does."""
    package = kind.__module__.partition(".")[0]
    if package == "bci_online":
        return None
    return next((plugin.distribution for plugin in plugins() if plugin.package == package), None)
