import ctypes
import io
import struct

import ismrmrd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ismrmrd.serialization import ConfigFile, ConfigText, ProtocolDeserializer, ProtocolSerializer

from stream_recon import InputError
from stream_recon._formats.mrd import stream as mrd
from stream_recon._formats.mrd.layout import (
    ACQUISITION_HEAD,
    IMAGE_HEAD,
    PIXEL_TYPES,
    WAVEFORM_HEAD,
    blank_head,
    flag,
)

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)
SAMPLES = (np.arange(12) * (1 + 2j)).reshape(3, 4).astype(np.complex64)
TRAJECTORY = np.arange(8, dtype=np.float32).reshape(4, 2)
PIXELS = np.arange(6, dtype=np.float32).reshape(2, 3)


def read_all(data):
    return list(mrd.read_messages(io.BytesIO(data)))


def written_by_ismrmrd():
    acquisition = ismrmrd.Acquisition.from_array(SAMPLES, TRAJECTORY, scan_counter=7)
    acquisition.idx.repetition = 65535
    acquisition.set_flag(ismrmrd.ACQ_IS_REVERSE)
    stream = io.BytesIO()
    with ProtocolSerializer(stream) as serializer:
        for message in (
            ConfigFile("default.xml"),
            ConfigText("<configuration/>"),
            "grüß",
            ismrmrd.Waveform.from_array(np.arange(10, dtype=np.uint32).reshape(2, 5)),
            acquisition,
            ismrmrd.Image.from_array(PIXELS),
            PIXELS,
        ):
            serializer.serialize(message)
    return stream.getvalue()


STREAM = written_by_ismrmrd()


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ACQUISITION_HEAD, ismrmrd.AcquisitionHeader),
        (ACQUISITION_HEAD["idx"], ismrmrd.EncodingCounters),
        (IMAGE_HEAD, ismrmrd.ImageHeader),
        (WAVEFORM_HEAD, ismrmrd.WaveformHeader),
    ],
)
def test_every_field_lies_where_ismrmrd_has_it(ours, theirs):
    assert ours.itemsize == ctypes.sizeof(theirs)
    assert {name: (offset, dtype.base) for name, (dtype, offset) in ours.fields.items()} == {
        name: (getattr(theirs, name).offset, np.dtype(kind).base) for name, kind in theirs._fields_
    }


def test_reads_what_ismrmrd_writes():
    name, text, note, waveform, acquisition, image, array, close = read_all(STREAM + b"ignored")
    assert (name, text) == (mrd.Config("default.xml"), mrd.Config("<configuration/>"))
    assert (note, close) == (mrd.Text("grüß"), mrd.Close())
    np.testing.assert_array_equal(waveform.data, np.arange(10).reshape(2, 5))
    np.testing.assert_array_equal(acquisition.data, SAMPLES)
    np.testing.assert_array_equal(acquisition.trajectory, TRAJECTORY)
    assert acquisition.head["idx"]["repetition"] == 65535
    assert acquisition.head["flags"] == flag(22)
    np.testing.assert_array_equal(image.pixels[0, 0], PIXELS)
    np.testing.assert_array_equal(array.values, PIXELS.ravel())


def test_ismrmrd_reads_what_we_write():
    attributes = ismrmrd.Meta(Name="é").serialize()
    messages = (
        mrd.Text("grüß"),
        mrd.Acquisition(blank_head(ACQUISITION_HEAD), TRAJECTORY, np.asfortranarray(SAMPLES)),
        mrd.Image(blank_head(IMAGE_HEAD), attributes, PIXELS[None, None]),
        mrd.Close(),
    )
    stream = io.BytesIO(b"".join(map(mrd.encode, messages)))
    text, acquisition, image = ProtocolDeserializer(stream).deserialize()
    assert text == "grüß"
    np.testing.assert_array_equal(acquisition.data, SAMPLES)
    np.testing.assert_array_equal(acquisition.traj, TRAJECTORY)
    np.testing.assert_array_equal(image.data[0, 0], PIXELS)
    assert tuple(image.getHead().matrix_size) == (3, 2, 1)
    assert image.meta["Name"] == "é"


def test_trailing_nuls_are_dropped():
    assert read_all(mrd.encode(mrd.Header(b"<a/>\0"))) == [mrd.Header(b"<a/>")]


def test_a_stream_cut_anywhere_gives_its_whole_messages_and_says_so():
    stream = io.BytesIO(STREAM)
    ends = [stream.tell() for _ in mrd.read_messages(stream)]
    for length in range(len(STREAM)):
        count, cut = 0, False
        try:
            for _ in mrd.read_messages(io.BytesIO(STREAM[:length])):
                count += 1
        except mrd.CutShortError:
            cut = True
        assert count == sum(end <= length for end in ends)
        assert cut == (length not in [0, *ends])


def head_only(number, dtype, **fields):
    head = blank_head(dtype)
    for name, value in fields.items():
        head[name] = value
    return struct.pack("<H", number) + head.tobytes()


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"GET / HTTP/1.1\r\n", "not the id of an MRD message"),
        (struct.pack("<HI", 3, 2**32 - 1), "header claims 4294967295 bytes"),
        (head_only(1008, ACQUISITION_HEAD, active_channels=257), "257 channels"),
        (head_only(1008, ACQUISITION_HEAD, trajectory_dimensions=999), "999 trajectory dim"),
        (head_only(1008, ACQUISITION_HEAD, active_channels=256, number_of_samples=65535), "limit"),
        (head_only(1008, ACQUISITION_HEAD, flags=flag(53)), "compressed"),
        (head_only(1008, ACQUISITION_HEAD, flags=flag(54)), "compressed"),
        (head_only(1022, IMAGE_HEAD, data_type=9), "unknown data type 9"),
        (head_only(1022, IMAGE_HEAD, data_type=8, channels=65535, matrix_size=65535), "limit"),
        (head_only(1022, IMAGE_HEAD, data_type=5) + b"\xff" * 8, "limit"),
        (head_only(1026, WAVEFORM_HEAD, channels=65535, number_of_samples=65535), "limit"),
        (struct.pack("<4H2Q", 1030, 5, 0, 2, 2**63, 2**63), "limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_claims_are_refused_before_the_body_is_read(data, cause):
    with pytest.raises(InputError, match=cause):
        read_all(data)


class Watched(io.BytesIO):
    def read(self, size):
        assert 0 < size <= mrd.MAX_ARRAY_BYTES
        return super().read(size)


@seeded
@given(st.lists(st.tuples(st.integers(1026, len(STREAM) - 1), st.binary(min_size=1, max_size=8))))
def test_damage_gives_messages_or_an_input_error_and_no_large_read(changes):
    data = bytearray(STREAM)
    for position, replacement in changes:
        data[position : position + len(replacement)] = replacement
    stream = Watched(data)
    try:
        messages = list(mrd.read_messages(stream))
    except InputError as error:
        assert "MRD" in str(error) or "compressed" in str(error)
    else:
        assert messages[-1] == mrd.Close() or stream.tell() == len(data)


@seeded
@given(
    shape=st.tuples(*[st.integers(0, 5)] * 4),
    dtype=st.sampled_from(list(PIXEL_TYPES.values())),
    text=st.text().map(lambda text: text.rstrip("\0")),
)
def test_messages_survive_a_round_trip(shape, dtype, text):
    generator = np.random.default_rng(shape)
    pixels = generator.integers(0, 999, shape).astype(dtype)
    samples = generator.standard_normal((*shape[:2], 2), np.float32).view(np.complex64)[..., 0]
    trajectory = generator.standard_normal(shape[1:3], np.float32)
    sent = (
        mrd.Text(text),
        mrd.Image(blank_head(IMAGE_HEAD), text, pixels),
        mrd.Acquisition(blank_head(ACQUISITION_HEAD), trajectory, samples),
    )
    note, image, acquisition = read_all(b"".join(map(mrd.encode, sent)))
    assert note.text == image.attributes == text
    np.testing.assert_array_equal(image.pixels, pixels, strict=True)
    np.testing.assert_array_equal(acquisition.data, samples, strict=True)
    np.testing.assert_array_equal(acquisition.trajectory, trajectory, strict=True)
