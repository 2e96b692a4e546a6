"""Path signatures: the functions, the reference kernel, and an optional fast path."""

from sigbandit_agents.signatures.functions import feature_names, output_size, signature, signature_features

__all__ = ["feature_names", "output_size", "signature", "signature_features"]
