"""A self-attention CNN beside time-frequency CSP features. PyTorch trains it, and NumPy runs it."""

from bci_online.decoders.methods.attention.decoder import AttentionTFCSP

__all__ = ["AttentionTFCSP"]
