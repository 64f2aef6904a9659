"""What goes back to an MRD client: its images, and texts."""

import numpy as np

from stream_recon._acquisition.image_grid import ImageGrid
from stream_recon._acquisition.scan import Frame
from stream_recon._errors import one_line
from stream_recon._formats.metadata import Metadata, Pose
from stream_recon._formats.mrd import stream as mrd
from stream_recon._formats.mrd.console import ConsoleScale
from stream_recon._formats.mrd.output import ImageMessages
from stream_recon._wire import PublishedFrame
from stream_recon_services._server.mrd.connection import Connection

_MAX_AWAITED = 4096
_FROM_FIRST_SPOKE = (
    "measurement_uid",
    "acquisition_time_stamp",
    "physiology_time_stamp",
    "patient_table_position",
)


class ImageReplies:
    """scale: for integer images. `expect` and `send` may run in different threads."""

    def __init__(
        self,
        connection: Connection,
        grid: ImageGrid,
        metadata: Metadata,
        scale: ConsoleScale | None,
    ) -> None:
        self._connection, self._grid, self._scale = connection, grid, scale
        self._messages = ImageMessages(metadata)
        self._awaited: dict[tuple[int, int], tuple[np.void, Pose]] = {}  # by slice and frame

    def expect(self, frame: Frame, first_head: np.void) -> None:
        pose = Pose(frame.placement, frame.time_ms)
        self._awaited[frame.slice, frame.index] = first_head.copy(), pose
        if len(self._awaited) > _MAX_AWAITED:  # some never give an image
            self._awaited.pop(min(self._awaited.copy(), key=lambda key: key[1]), None)

    def send(self, frame: PublishedFrame) -> None:
        head, pose = self._awaited.pop((frame.slice, frame.index), (None, Pose()))
        pixels, attributes = self._grid.crop(frame.pixels), None
        if scale := self._scale:
            had_clipped = scale.has_clipped
            pixels, attributes = scale.scaled(pixels)
            if scale.has_clipped and not had_clipped:
                problem = f"from frame {frame.index} on, pixels above {scale.highest} are clipped"
                self._connection.send(text_message("WARNING", problem))
        image = self._messages.of(frame.slice, frame.index, pixels, pose, attributes)
        if head is not None:
            for name in _FROM_FIRST_SPOKE:
                image.head[name] = head[name]
        self._connection.send(image)


def text_message(level: str, text: str) -> mrd.Text:
    # Gadgetron's client prints a text as it is, without ending the line.
    return mrd.Text(f"{level} {one_line(text)}\n")
