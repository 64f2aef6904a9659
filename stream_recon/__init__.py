"""Real-time radial MRI reconstruction: NLINV and aggregated motion estimation (AME)."""

from stream_recon._errors import InputError, InputWarning
from stream_recon._reconstruct import Reconstructor, reconstruct
from stream_recon._settings import Settings

__all__ = ["InputError", "InputWarning", "Reconstructor", "Settings", "reconstruct"]
