"""An MRD client made of the `ismrmrd` package and a socket, and a scan for it to send."""

import contextlib
import io
import socket
import struct
import threading

import ismrmrd
import numpy as np
from ismrmrd.serialization import ProtocolDeserializer, ProtocolSerializer

from tests.services.wire_scanner import MATRIX
from tests.support import PATIENCE_S, Server

CLOSE = struct.pack("<H", 4)
PATIENT = "Test^Patient"


class MrdServer(Server):
    def __init__(self, *arguments, **options):
        super().__init__("--workers", 1, "--mrd", "127.0.0.1:0", *arguments, **options)
        self.port = int(self.expect(r"MRD clients on 127\.0\.0\.1:(\d+)")[1])


def header(size=(MATRIX, MATRIX), kind="radial", tr_ms=2.0):
    xsd = ismrmrd.xsd
    space = xsd.encodingSpaceType(
        matrixSize=xsd.matrixSizeType(x=size[0], y=size[1], z=1),
        fieldOfView_mm=xsd.fieldOfViewMm(x=8 * size[0], y=8 * size[1], z=6),
    )
    encoding = xsd.encodingType(
        encodedSpace=space,
        reconSpace=space,
        encodingLimits=xsd.encodingLimitsType(),
        trajectory=xsd.trajectoryType(kind),
    )
    return xsd.ismrmrdHeader(
        subjectInformation=xsd.subjectInformationType(patientName=PATIENT),
        experimentalConditions=xsd.experimentalConditionsType(H1resonanceFrequency_Hz=123_000_000),
        encoding=[encoding],
        sequenceParameters=xsd.sequenceParametersType(TR=[tr_ms]),
    )


def spokes(scan, frames, slice_number=0):
    """Past its end, the scan repeats."""
    for frame in frames:
        stored = frame % len(scan.samples)
        for place, data in enumerate(scan.samples[stored]):
            spoke = ismrmrd.Acquisition.from_array(data, scan.trajectory[stored, place])
            spoke.idx.repetition, spoke.idx.kspace_encode_step_1 = frame, place
            spoke.idx.slice = slice_number
            spoke.acquisition_time_stamp = 1000 + 100 * frame + place
            spoke.position[:] = (1, 2, 10 * slice_number)
            spoke.read_dir[:], spoke.phase_dir[:] = (0, 1, 0), (1, 0, 0)
            yield spoke


def noise_readout(data):
    readout = ismrmrd.Acquisition.from_array(data)
    readout.set_flag(ismrmrd.ACQ_IS_NOISE_MEASUREMENT)
    return readout


def serialized(*messages):
    """Bytes pass as they are."""
    stream = io.BytesIO()
    for message in messages:
        if isinstance(message, bytes):
            stream.write(message)
        else:
            ProtocolSerializer(stream).serialize(message)
    return stream.getvalue()


def with_nul(number, text):
    return struct.pack("<HI", number, len(text.encode()) + 1) + text.encode() + b"\0"


class Client:
    """Reads in a thread, and shuts its socket at the server's close message, as real ones do."""

    def __init__(self, port, read=True):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        self.images, self.texts = [], []
        self.got_close = False
        self._reader = threading.Thread(target=self._read, daemon=True)
        if read:
            self._reader.start()

    def send(self, *messages):
        self.socket.sendall(serialized(*messages))
        return self

    def wait(self):
        if self._reader.ident is None:
            self._reader.start()
        self._reader.join(PATIENCE_S)
        assert self.got_close
        return self

    def finish(self):
        return self.send(CLOSE).wait()

    def pixels(self, slice_number=0):
        return np.array([i.data[0, 0].T for i in self.images if i.slice == slice_number])

    def numbers(self):
        return [image.repetition for image in self.images]

    def errors(self):
        return "".join(text for text in self.texts if text.startswith("ERROR"))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._shut()
        self.socket.close()

    def _read(self):
        with self.socket.makefile("rb") as stream, contextlib.suppress(EOFError, OSError):
            for message in ProtocolDeserializer(stream).deserialize():
                (self.texts if isinstance(message, str) else self.images).append(message)
            self.got_close = True
        self._shut()

    def _shut(self):
        with contextlib.suppress(OSError):
            self.socket.shutdown(socket.SHUT_RDWR)
