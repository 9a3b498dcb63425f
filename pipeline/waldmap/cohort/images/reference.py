"""The grid that a study is analysed on, and whether each input can be put on it."""

from collections.abc import Sequence
from dataclasses import dataclass

from waldmap.cohort.images.alignment import commonest, form_disagreement, reordering
from waldmap.cohort.images.complaints import Complaints, ImageError, Kind
from waldmap.cohort.images.grid import Grid
from waldmap.cohort.images.image import Image

FORMS_DISAGREE = Kind(
    "The qform and the sform disagree",
    "The sform was used. Viewers that prefer the qform show the image elsewhere, so check which "
    "is right.",
)
_SET_ORIENTATION = "Give every image an sform or a qform, or save them all on one grid."


@dataclass(frozen=True)
class Reference:
    """The study's grid.

    Attributes
    ----------
    name : str
        An image that is on it.
    rival : str
        An input of the same shape that is stored in another axis order, if there is one. An image
        without an orientation could then be meant either way.
    """

    grid: Grid
    name: str = ""
    rival: str = ""

    def describe(self) -> str:
        return self.grid.describe() + (f", from {self.name}" if self.name else "")

    def check(self, image: Image, warnings: Complaints, *, may_resample: bool) -> None:
        """Raise `ImageError` unless ``image`` can be put on the grid."""
        grid, name = image.grid, image.name
        if disagreement := form_disagreement(grid):
            warnings.add(FORMS_DISAGREE, name, disagreement)
        if grid.oriented and self.grid.oriented:
            if not (may_resample or reordering(grid, self.grid)):
                raise ImageError.of(self._other_grid(), name, grid.describe())
        elif grid.shape != self.grid.shape:
            raise ImageError.of(self._unplaceable(), name, grid.describe())
        elif not grid.oriented:
            if self.rival:
                raise ImageError.of(self._ambiguous(), name)
            warnings.add(self._voxel_for_voxel(), name)

    def _other_grid(self) -> Kind:
        return Kind(
            "Lesion image on another grid",
            f"The study's grid is {self.describe()}. If the images are all registered to the same "
            "space, set `resample: nearest`. If not, register them first.",
        )

    def _unplaceable(self) -> Kind:
        return Kind(
            "Image of another shape, with no orientation to resample it by",
            f"The study's grid is {self.describe()}. {_SET_ORIENTATION}",
        )

    def _ambiguous(self) -> Kind:
        return Kind(
            "No orientation in the header, and other images are stored in differing axis orders",
            f"It could line up with {self.name} ({self.grid.axes}) or with {self.rival}. "
            f"{_SET_ORIENTATION}",
        )

    def _voxel_for_voxel(self) -> Kind:
        if not self.grid.oriented:
            remedy = "No input has one, so left and right are unknown in the outputs."
        else:
            remedy = (
                f"The axes are taken to run as in {self.name or 'the lesion images'} "
                f"({self.grid.axes}), whose geometry the outputs have. Check left and right."
            )
        return Kind("No orientation in the header, so taken voxel for voxel", remedy)


def choose_reference(lesions: Sequence[Image], overlays: Sequence[Image]) -> Reference:
    """The lesion images' commonest oriented grid, else that of the first overlay of their shape."""
    oriented = [image for image in lesions if image.grid.oriented]
    if oriented:
        grid = commonest(image.grid for image in oriented)
    else:
        grid = commonest(image.grid for image in lesions)
        oriented = [o for o in overlays if o.grid.oriented and o.grid.shape == grid.shape]
        if oriented:
            grid = oriented[0].grid
    name = next(image.name for image in oriented or lesions if image.grid == grid)
    by_grid = {image.grid: image.name for image in reversed(oriented)}
    rivals = (
        f"{other_name} ({other.axes})"
        for other, other_name in by_grid.items()
        if other.shape == grid.shape and other.axes != grid.axes
    )
    return Reference(grid, name, next(rivals, ""))
