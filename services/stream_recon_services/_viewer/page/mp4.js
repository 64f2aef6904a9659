// Puts encoded frames into an MP4 file with one video track (ISO/IEC 14496-12).

const TICKS_PER_SECOND = 1e6; // the microseconds of WebCodecs
const ONE = 0x10000; // in 16.16 fixed point
const IDENTITY = [ONE, 0, 0, 0, ONE, 0, 0, 0, 0x40000000];

/** `samples` are { bytes, durationUs, isKey } in the order shown. `config` is the encoder's decoderConfig. */
export function mp4File(samples, config) {
  const head = box("ftyp", "isom", u32([0x200]), "isomiso2mp41");
  const data = box("mdat", ...samples.map(({ bytes }) => bytes));
  const { codedWidth: width, codedHeight: height } = config;
  const duration = samples.reduce((sum, { durationUs }) => sum + durationUs, 0);
  const clock = u32([0, 0, 0, TICKS_PER_SECOND, duration]);
  const here = box("dinf", box("dref", u32([0, 1]), box("url ", u32([1]))));
  const media = box(
    "mdia",
    box("mdhd", clock, u16([0x55c4, 0])), // the language is "und"
    box("hdlr", u32([0, 0]), "vide", new Uint8Array(13)),
    box("minf", box("vmhd", u32([1, 0, 0])), here, sampleTable(samples, config, head.size + 8)),
  );
  const track = box("tkhd", u32([3, 0, 0, 1, 0, duration, 0, 0, 0, 0, ...IDENTITY, width * ONE, height * ONE]));
  const movie = box("mvhd", clock, u32([ONE, 0x01000000, 0, 0, ...IDENTITY, 0, 0, 0, 0, 0, 0, 2]));
  return new Blob([head, data, box("moov", movie, box("trak", track, media))], { type: "video/mp4" });
}

function sampleTable(samples, config, dataOffset) {
  const count = samples.length;
  const keys = samples.flatMap(({ isKey }, position) => (isKey ? [position + 1] : []));
  return box(
    "stbl",
    box("stsd", u32([0, 1]), sampleEntry(config)),
    box("stts", u32([0, count, ...samples.flatMap(({ durationUs }) => [1, durationUs])])),
    box("stss", u32([0, keys.length, ...keys])),
    box("stsc", u32([0, 1, 1, count, 1])),
    box("stsz", u32([0, 0, count, ...samples.map(({ bytes }) => bytes.length)])),
    box("stco", u32([0, 1, dataOffset])),
  );
}

function sampleEntry({ codec, codedWidth, codedHeight, description }) {
  const [type, profile, level] = codec.split(".");
  // For VP9: 8 bits, 4:2:0, and colours as the stream itself gives them.
  const setup =
    type === "avc1"
      ? box("avcC", description)
      : box("vpcC", Uint8Array.of(1, 0, 0, 0, profile, level, 0x82, 2, 2, 2, 0, 0));
  const sizes = u16([0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0, codedWidth, codedHeight, 72, 0, 72, 0, 0, 0, 1]);
  return box(type, sizes, new Uint8Array(32), u16([24, 0xffff]), setup);
}

function box(type, ...parts) {
  const body = new Blob(parts);
  return new Blob([u32([body.size + 8]), type, body]);
}

function u16(values) {
  return Uint8Array.from(values.flatMap((value) => [value >>> 8, value]));
}

function u32(values) {
  return u16(values.flatMap((value) => [value >>> 16, value & 0xffff]));
}
