"""Fuzzes the MRD stream decoder. Needs `pip install atheris`.

    python fuzz/mrd_stream.py -max_total_time=60

Any bytes must give messages or an `InputError`, and a message must survive being encoded again.
"""

import contextlib
import io
import sys
import tempfile
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["stream_recon"]):
    from stream_recon import InputError
    from stream_recon._formats import mrd_stream as mrd
    from stream_recon._formats.mrd_layout import ACQUISITION_HEAD, IMAGE_HEAD, blank_head


def decode(data: bytes) -> None:
    with contextlib.suppress(InputError):
        for message in mrd.read_messages(io.BytesIO(data)):
            if not isinstance(message, mrd.Config | mrd.Waveform | mrd.Array):
                encoded = mrd.encode(message)
                assert mrd.encode(mrd.read_message(io.BytesIO(encoded))) == encoded


def seeds() -> list[bytes]:
    samples, trajectory = np.ones((2, 4), np.complex64), np.ones((4, 2), np.float32)
    messages = (
        mrd.Header(b"<ismrmrdHeader/>"),
        mrd.Text("text"),
        mrd.Acquisition(blank_head(ACQUISITION_HEAD), trajectory, samples),
        mrd.Image(blank_head(IMAGE_HEAD), "<ismrmrdMeta/>", trajectory[None, None]),
    )
    empty_bodies = [number.to_bytes(2, "little") + bytes(1024) for number in mrd.MessageId]
    return [mrd.encode(message) for message in messages] + empty_bodies


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds()):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup([*sys.argv, corpus], decode)
        atheris.Fuzz()
