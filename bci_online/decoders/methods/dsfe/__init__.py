"""DSFE: feature-dependent band selection, feature fusion and an ensemble vote."""

from bci_online.decoders.methods.dsfe.decoder import DSFE

__all__ = ["DSFE"]
