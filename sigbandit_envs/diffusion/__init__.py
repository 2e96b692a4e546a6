"""Tasks on simulated diffusions."""

from sigbandit_envs.diffusion.env import (
    BrownianExtremes,
    BrownianLinear,
    DiffusionBandit,
    GBMExtremes,
    GBMLinear,
    OUExtremes,
    OULinear,
)

__all__ = [
    "BrownianExtremes",
    "BrownianLinear",
    "DiffusionBandit",
    "GBMExtremes",
    "GBMLinear",
    "OUExtremes",
    "OULinear",
]
