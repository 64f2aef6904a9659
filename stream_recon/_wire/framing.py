"""The optional keys that say what part of the square is the image, and what is only assumed."""

from typing import Any, NamedTuple

from stream_recon._errors import InputError
from stream_recon._wire.fields import Fields


class Framing(NamedTuple):
    """size: of the image (x, y), in the middle of the square. size_mm: its extent."""

    size: tuple[int, int] | None = None
    size_mm: tuple[float, float] | None = None
    fov_is_assumed: bool = False
    tr_is_assumed: bool = False

    @staticmethod
    def of(
        size: tuple[int, int], matrix: int, size_mm: tuple[float, float] | None, has_tr: bool
    ) -> "Framing":
        """A square image needs no sizes."""
        is_square = size == (matrix, matrix) and len(set(size_mm or ())) < 2
        assumed = Framing(fov_is_assumed=not size_mm, tr_is_assumed=not has_tr)
        return assumed if is_square else assumed._replace(size=size, size_mm=size_mm)

    @staticmethod
    def read(fields: Fields, matrix: int) -> "Framing":
        size: Any = fields.wholes("size") if fields.has("size") else None
        if size is not None and not (len(size) == 2 and 1 <= min(size) <= max(size) <= matrix):
            raise InputError(f"'size' must be two sides from 1 to the matrix, {matrix}")
        size_mm: Any = None
        if fields.has("size_mm"):
            size_mm = tuple(fields.get("size_mm", (list,), "an array"))
            are_sound = (type(side) in (int, float) and 0 < side < 1e9 for side in size_mm)
            if len(size_mm) != 2 or not all(are_sound):
                raise InputError("'size_mm' must be two lengths above 0")
        flags = (fields.values.get(key) is True for key in ("fov_is_assumed", "tr_is_assumed"))
        return Framing(size, size_mm, *flags)

    def stated(self) -> dict[str, Any]:
        return {key: value for key, value in self._asdict().items() if value}

    def image(
        self, matrix: int, fov_mm: float
    ) -> tuple[tuple[int, int], tuple[float, float] | None]:
        """Its size, and its extent if that is known."""
        x, y = self.size or (matrix, matrix)
        size_mm = self.size_mm or (fov_mm * x / matrix, fov_mm * y / matrix)
        return (x, y), None if self.fov_is_assumed else size_mm
