"""Files in the layouts of programs that cannot be run here, made to their descriptions."""

import json
import struct
from fractions import Fraction

import av
import numpy as np
from nptdms import ChannelObject, RootObject, TdmsWriter


def _tiff_pages(start, frames, metadata):
    """Pages as Micro-Manager lays them out, and where each one's header, pixels and text are."""
    body, places = b"", []
    for number, (frame, own) in enumerate(zip(frames, metadata, strict=True)):
        text = json.dumps({"Camera": "a"} | own).encode() + b"\0"
        text += b"\0" * (len(text) % 2)
        header = start + len(body)
        pixels = header + 162
        after, (rows, columns) = pixels + frame.nbytes, frame.shape
        tags = {256: columns, 257: rows, 258: 16, 259: 1, 262: 1, 273: pixels, 277: 1, 278: rows}
        entries = [(code, 4, 1, value) for code, value in (tags | {279: frame.nbytes}).items()]
        entries.append((51123, 2, len(text), after))
        following = after + len(text) if number < len(frames) - 1 else 0
        table = b"".join(struct.pack("<HHII", *entry) for entry in entries)
        table = struct.pack("<H", len(entries)) + table + struct.pack("<I", following)
        body += table.ljust(162, b"\0") + frame.astype(f"<u{frame.itemsize}").tobytes() + text
        places.append((header, pixels, after, len(text) - 1))
    return body, places


def mm_stack(path, frames, places, times_ms=None, **summary):
    """`places` are (channel, slice, time, position)."""
    text = json.dumps({"MicroManagerVersion": "2.0", "Prefix": "run"} | summary).encode()
    text += b" " * (len(text) % 2)
    start = 40 + len(text)
    own = [{}] * len(frames) if times_ms is None else [{"ElapsedTime-ms": t} for t in times_ms]
    body, offsets = _tiff_pages(start, frames, own)
    rows = [(*place, offset[0]) for place, offset in zip(places, offsets, strict=True)]
    index = struct.pack("<II", 3453623, len(rows)) + np.array(rows, "<u4").tobytes()
    marks = (start, 54773648, start + len(body), 0, 0, 0, 0, 2355492, len(text))
    path.write_bytes(b"II*\0" + struct.pack("<9I", *marks) + text + body + index)


def ndtiff(path, frames, axes, times_ms=None):
    """Returns its part of the index."""
    own = [{"Axes": place} for place in axes]
    if times_ms is not None:
        own = [keys | {"ElapsedTime-ms": t} for keys, t in zip(own, times_ms, strict=True)]
    body, offsets = _tiff_pages(30, frames, own)
    path.write_bytes(b"II*\0" + struct.pack("<6I", 30, 483729, 3, 3, 2355492, 2) + b"{}" + body)
    index = b""
    for place, (_, pixels, text, length) in zip(axes, offsets, strict=True):
        for name in (json.dumps(place).encode(), path.name.encode()):
            index += struct.pack("<I", len(name)) + name
        index += struct.pack(
            "<8I", pixels, *frames.shape[:0:-1], frames.itemsize - 1, 0, text, length, 0
        )
    return index


def andor(folder, frames, per_file, encoding=None):
    """With an `encoding`, rows are padded, frames have footers, and a description lies beside."""
    folder.mkdir()
    frames = np.pad(frames, [(0, -len(frames) % per_file), (0, 0), (0, 0)])
    lines = frames.astype("<u2").view(np.uint8)
    if encoding == "Mono12Packed":
        a, b = frames[..., ::2], frames[..., 1::2]
        lines = np.stack([a >> 4, a & 15 | (b & 15) << 4, b >> 4], -1).astype(np.uint8)
        lines = lines.reshape(*frames.shape[:2], -1)
    lines = np.pad(lines, [(0, 0), (0, 0), (0, 8 if encoding else 0)], constant_values=7)
    records = np.pad(lines.reshape(len(lines), -1), [(0, 0), (0, 40 if encoding else 0)])
    for number, part in enumerate(np.split(records, len(records) // per_file)):
        part.tofile(folder / f"{f'{number:010}'[::-1]}spool.dat")
    if encoding:
        (folder / "acquisitionmetadata.ini").write_text(
            f"[data]\r\nAOIHeight = {frames.shape[1]}\r\nAOIWidth = {frames.shape[2]}\r\n"
            f"AOIStride = {lines.shape[2]}\r\nPixelEncoding = {encoding}\r\n"
            f"ImageSizeBytes = {records.shape[1]}\r\n"
            f"[multiimage]\r\nImagesPerFile = {per_file}\r\n",
            encoding="utf-8-sig",
        )


def video(path, frames, codec, pixels, ticks=None, **options):
    """At 200 frames a second. `frames` are grey, or have a last axis of colours."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, 200, options=options)
        coder = stream.codec_context
        coder.height, coder.width, coder.pix_fmt = *frames.shape[1:3], pixels
        kind = "rgb24" if frames.ndim == 4 else "gray16le" if frames.itemsize == 2 else "gray"
        for tick, image in zip(ticks or range(len(frames)), frames, strict=True):
            if kind == "gray" and pixels.startswith("yuv"):
                frame = av.VideoFrame.from_ndarray(np.stack([image] * 3, -1), format="rgb24")
            elif pixels == "pal8":
                palette = np.repeat(np.arange(256, dtype=np.uint8)[:, None], 4, 1)
                frame = av.VideoFrame.from_ndarray((image, palette), format="pal8")
            else:
                frame = av.VideoFrame.from_ndarray(image, format=kind)
            frame.pts, frame.time_base = tick, Fraction(1, 200)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def tdms(path, frames, per_segment, stated, pad=0, others=lambda start, stop: []):
    """`others` gives the channels that go before the pixels of some frames."""
    values = np.pad(frames.reshape(len(frames), -1), [(0, 0), (0, pad)])
    with TdmsWriter(path) as writer:
        for start in range(0, len(frames), per_segment):
            part = values[start : start + per_segment]
            pixels = ChannelObject("img", "cam1", part.ravel(), {} if pad else stated)
            root = RootObject(stated if pad else {})
            writer.write_segment([root, *others(start, start + len(part)), pixels])


def _nd2_value(name, value):
    kinds = {bool: (1, "?"), int: (2, "i"), float: (6, "d"), dict: (11, "")}
    kind, form = kinds[type(value)]
    head = bytes([kind, len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if form:
        return head + struct.pack(f"<{form}", value)
    body = b"".join(_nd2_value(*item) for item in value.items())
    sizes = struct.pack("<IQ", len(value), len(head) + 12 + len(body))
    return head + sizes + body + bytes(8 * len(value))


def nd2(path, frames, times_ms, planned=None, listed=True, **picture):
    """`frames` are (time, rows, columns, channels), from a time loop of 5 ms.

    Unless they are `listed`, the times lie only before each frame's pixels.
    """
    n, rows, columns, channels = frames.shape
    attributes = {"uiWidth": columns, "uiHeight": rows, "uiWidthBytes": frames[0, 0].nbytes}
    bits = 8 * frames.itemsize
    attributes |= {"uiComp": channels, "uiBpcInMemory": bits, "uiBpcSignificant": bits}
    attributes |= {"ePixelType": 0} if frames.dtype.kind == "i" else {}
    loop = {"uiCount": planned or n, "dStart": 0.0, "dPeriod": 5.0, "dDuration": 0.0}
    planes = {f"a{i}": {"uiCompCount": 1} for i in range(channels)}
    picture = {"bCalibrated": True, "dCalibration": 0.073, "dAspect": 1.0} | picture
    picture["sPicturePlanes"] = {"uiCount": channels, "sPlaneNew": planes}
    chunks = {
        "ImageAttributesLV!": _nd2_value("SLxImageAttributes", attributes | {"uiSequenceCount": n}),
        "ImageMetadataLV!": _nd2_value("SLxExperiment", {"eType": 1, "uLoopPars": loop}),
        "ImageMetadataSeqLV|0!": _nd2_value("SLxPictureMetadata", picture),
    }
    if listed:
        chunks["CustomData|AcqTimesCache!"] = np.array(times_ms, "<f8").tobytes()
    for i, frame in enumerate(frames):
        chunks[f"ImageDataSeq|{i}!"] = (
            struct.pack("<d", 0 if listed else times_ms[i]) + frame.tobytes()
        )

    def chunk(name, data, room):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    body, table = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, data in chunks.items():
        table += name.encode() + struct.pack("<QQ", len(body), len(data))
        body += chunk(name.encode(), data, 4072)
    table += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(body))
    path.write_bytes(body + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", table, 32))
