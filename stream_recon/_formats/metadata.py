"""What is known of a scan besides its samples. Whatever is unknown is None, or left out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

import numpy as np

Vector = tuple[float, float, float]

# DICOM's keyword for a field, and its place in an MRD header, in the order of MRD's schema.
MRD_PATHS = {
    "PatientName": "subjectInformation/patientName",
    "PatientWeight": "subjectInformation/patientWeight_kg",
    "PatientSize": "subjectInformation/patientHeight_m",
    "PatientID": "subjectInformation/patientID",
    "PatientBirthDate": "subjectInformation/patientBirthdate",
    "PatientSex": "subjectInformation/patientGender",
    "StudyDate": "studyInformation/studyDate",
    "StudyTime": "studyInformation/studyTime",
    "StudyID": "studyInformation/studyID",
    "AccessionNumber": "studyInformation/accessionNumber",
    "ReferringPhysicianName": "studyInformation/referringPhysicianName",
    "StudyDescription": "studyInformation/studyDescription",
    "StudyInstanceUID": "studyInformation/studyInstanceUID",
    "BodyPartExamined": "studyInformation/bodyPartExamined",
    "SeriesDate": "measurementInformation/seriesDate",
    "SeriesTime": "measurementInformation/seriesTime",
    "PatientPosition": "measurementInformation/patientPosition",
    "SeriesNumber": "measurementInformation/initialSeriesNumber",
    "ProtocolName": "measurementInformation/protocolName",
    "SeriesDescription": "measurementInformation/seriesDescription",
    "FrameOfReferenceUID": "measurementInformation/frameOfReferenceUID",
    "Manufacturer": "acquisitionSystemInformation/systemVendor",
    "ManufacturerModelName": "acquisitionSystemInformation/systemModel",
    "MagneticFieldStrength": "acquisitionSystemInformation/systemFieldStrength_T",
    "InstitutionName": "acquisitionSystemInformation/institutionName",
    "StationName": "acquisitionSystemInformation/stationName",
    "RepetitionTime": "sequenceParameters/TR",
    "EchoTime": "sequenceParameters/TE",
    "FlipAngle": "sequenceParameters/flipAngle_deg",
}


@dataclass(frozen=True)
class Placement:
    """Where a slice lies, in DICOM's patient coordinates (left, posterior, superior)."""

    centre_mm: Vector  # of the pixel (x // 2, y // 2)
    x_direction: Vector
    y_direction: Vector

    @staticmethod
    def from_mrd(head: np.void) -> "Placement | None":
        """From an acquisition's or image's header; None unless its directions are orthonormal."""
        centre, x, y = (head[name].astype(float) for name in ("position", "read_dir", "phase_dir"))
        if not np.isfinite([centre, x, y]).all():
            return None
        if not np.allclose([x @ x, y @ y, x @ y], [1, 1, 0], atol=0.01):
            return None
        x /= np.linalg.norm(x)
        y -= (x @ y) * x
        y /= np.linalg.norm(y)
        return Placement(*(tuple(vector.tolist()) for vector in (centre, x, y)))

    @property
    def normal(self) -> np.ndarray:
        return np.cross(self.x_direction, self.y_direction)


@dataclass(frozen=True)
class Metadata:
    """fov_mm: the extent of the images along x and y, so that a pixel is `fov_mm / image.shape`.
    frame_ms: the time from one frame of a slice to its next.
    placements: by slice number.
    fields: patient, study and sequence fields, by the keywords of `MRD_PATHS`. Dates and times may
        be in MRD's or in DICOM's form. They stay out of `repr`, and so out of logs.

    A size or time that is not a positive number counts as unknown.
    """

    fov_mm: tuple[float, float] | None = None
    thickness_mm: float | None = None
    frame_ms: float | None = None
    placements: Mapping[int, Placement] = field(default_factory=dict)
    fields: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        for name in ("fov_mm", "thickness_mm", "frame_ms"):
            value = getattr(self, name)
            if value is not None and not all(0 < part < math.inf for part in np.ravel(value)):
                object.__setattr__(self, name, None)


def fields_from_mrd(header: Element) -> dict[str, str]:
    """`Metadata.fields` from the root of an MRD header, with or without its namespace."""
    texts = {
        keyword: header.findtext("{*}" + path.replace("/", "/{*}"), "").strip()
        for keyword, path in MRD_PATHS.items()
    }
    return {keyword: text for keyword, text in texts.items() if text}
