"""Names the formats that are not read, and says how to convert each."""

from drivers.errors import EcgError
from drivers.files.stored import Stored

_THEN_SAVE = "and save the samples with numpy.save"
_DICOM = (
    "a DICOM file. Load it in Python with pydicom.dcmread(FILE).waveform_array(0), " + _THEN_SAVE
)
_BIOSIG = "Convert it with BioSig: save2gdf -f=EDF FILE out.edf"
_SCP = "an SCP-ECG file. " + _BIOSIG
_ACQ = (
    "an AcqKnowledge file. Save it as text or EDF in AcqKnowledge, "
    "or convert it with acq2txt from the Python package bioread"
)
_XDF = "an XDF file. Load its ECG stream in Python with pyxdf.load_xdf(FILE), " + _THEN_SAVE
_EXPORT = "Export the samples as CSV or EDF"
_PICTURE, _XML = "a picture. " + _EXPORT, "XML. " + _EXPORT
_ARCHIVE = "an archive of a kind other than zip. Unpack it first"

# What stands at which byte.
_MARKS = {
    (128, b"DICM"): _DICOM,
    (16, b"SCPECG"): _SCP,
    (0, b"XDF:"): _XDF,
    (0, b"ISHNE1.0"): "an ISHNE Holter file. Convert it to EDF, as EDFbrowser's tools can",
    (0, b"GDF "): "a GDF file. " + _BIOSIG,
    (0, b"\x89HDF"): "an HDF5 file. Load the ECG in Python with h5py, " + _THEN_SAVE,
    (0, b"PAR1"): "a Parquet file. Save it as CSV",
    (0, b"\xd0\xcf\x11\xe0"): "an old or locked Office file. Save it as .xlsx or CSV",
    (30, b"mimetypeapplication/vnd.oasis"): "an OpenDocument file. Save it as .xlsx or CSV",
    (0, b"%PDF"): "a PDF. " + _EXPORT,
    (0, b"<?xml"): _XML,
    (0, b"\xef\xbb\xbf<?xml"): _XML,
    (0, b"\x89PNG"): _PICTURE,
    (0, b"\xff\xd8\xff"): _PICTURE,
    (257, b"ustar"): _ARCHIVE,
    (0, b"7z\xbc\xaf"): _ARCHIVE,
    (0, b"Rar!"): _ARCHIVE,
}
# For binary files without a mark.
_SUFFIXES = {".dcm": _DICOM, ".dicom": _DICOM, ".scp": _SCP, ".acq": _ACQ, ".xdf": _XDF}


def refuse_foreign(stored: Stored) -> None:
    head = stored.head()
    what = next((text for (at, mark), text in _MARKS.items() if head.startswith(mark, at)), None)
    if what := what or (b"\0" in head and _SUFFIXES.get(stored.name.suffix.lower())) or None:
        raise EcgError(f"{stored.path} is {what}.")
