"""The services around the reconstruction, and the client that receives its frames."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stream_recon._wire import PublishedFrame, Status
    from stream_recon_services._subscriber.client import ViewerClient

__all__ = ["PublishedFrame", "Status", "ViewerClient"]


def __getattr__(name: str) -> Any:
    # On demand, because the program must limit BLAS's threads before anything loads NumPy.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from stream_recon_services._subscriber import client

    return getattr(client, name)
