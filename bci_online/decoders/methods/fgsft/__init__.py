"""FGSFT: a fine-grained search over space, frequency and time."""

from bci_online.decoders.methods.fgsft.decoder import FGSFT

__all__ = ["FGSFT"]
