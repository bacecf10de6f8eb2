"""TIFFs whose pages, samples or axes are not what the first page suggests."""

import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
import vendor_files as vendors
from numpy.testing import assert_allclose, assert_array_equal
from reading import notes, read_all
from samples import STALL_MS
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie

pytestmark = pytest.mark.usefixtures("in_folder")

BYTES = NOISE.astype(np.uint8)
RISING = np.tile(257 * np.arange(256, dtype=np.uint16), (3, 1))
FALLING = {"photometric": "palette", "colormap": RISING[:, ::-1]}
WHITE = {"photometric": "miniswhite"}
IMAGEJ = "ImageJ=1.54\nimages=12\nframes=12\n"
SHAPED = '{"shape": [12, 40, 64]}'


def ome(z=1, t=12, stated="", modulo=""):
    link = '<AnnotationRef ID="Annotation:0"/>' if modulo else ""
    annotation = (
        '<StructuredAnnotations><XMLAnnotation ID="Annotation:0" Namespace="openmicroscopy.org/'
        f'omero/dimension/modulo"><Value><Modulo><ModuloAlongT Type="{modulo}" Start="0" End="11"/>'
        "</Modulo></Value></XMLAnnotation></StructuredAnnotations>"
    )
    return (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">'
        '<Image ID="Image:0"><Pixels DimensionOrder="XYCZT" Type="uint8" SizeX="64" SizeY="40" '
        f'SizeC="1" SizeZ="{z}" SizeT="{t}" {stated}><TiffData/></Pixels>{link}</Image>'
        f"{annotation if modulo else ''}</OME>"
    ).encode()


def save(description, later=None, frames=BYTES, **common):
    with tifffile.TiffWriter("a.tif") as writer:
        for number, frame in enumerate(frames):
            options = common | (later or {} if number > 6 else {})
            writer.write(
                frame, description=None if number else description, metadata=None, **options
            )


@pytest.mark.parametrize("description", [IMAGEJ, SHAPED])
@pytest.mark.parametrize("later", [{"predictor": True}, {"compression": "lzw"}])
def test_each_page_is_decoded_by_its_own_tags(description, later):
    save(description, later, compression="zlib")
    assert_array_equal(read_all("a.tif"), BYTES)
    assert not notes("a.tif")


@pytest.mark.parametrize("description", [None, SHAPED, ome()], ids=["plain", "shaped", "ome"])
@pytest.mark.parametrize(
    ("first", "later", "said"),
    [
        ({}, WHITE, "white as zero"),
        ({}, FALLING, "palettes"),
        (FALLING, {"colormap": RISING}, "palettes"),
    ],
)
def test_later_values_of_another_meaning(description, first, later, said):
    save(description, later, **first)
    with pytest.raises(InputError, match=rf"a\.tif.*{said}"):
        read_all("a.tif")


def test_white_as_zero_at_another_depth():
    save(None, {"bitspersample": 12}, NOISE % 4096, **WHITE)
    with pytest.raises(InputError, match="different depths"):
        read_all("a.tif")


def test_appended_stacks_with_different_palettes():
    for palette in (RISING, RISING[:, ::-1]):
        tifffile.imwrite("a.tif", BYTES, photometric="palette", colormap=palette, append=True)
    with pytest.raises(InputError, match="palettes"):
        read_all("a.tif")


@pytest.mark.parametrize("ome", [False, True])
def test_one_odd_header_of_pixels_that_lie_end_to_end(ome):
    tifffile.imwrite("a.tif", np.tile(BYTES, (9, 1, 1)), ome=ome, metadata={"axes": "TYX"})
    with tifffile.TiffFile("a.tif", mode="r+") as tif:
        tif.pages[53].aspage().tags["PhotometricInterpretation"].overwrite(0)
    with pytest.raises(InputError, match=r"white as zero.*page 53"):
        read_all("a.tif")


@pytest.mark.parametrize("later", [WHITE, FALLING])
def test_imagej_pages_with_another_table(later):
    save(IMAGEJ, later)
    assert_array_equal(read_all("a.tif"), BYTES)
    assert "as ImageJ measures" in notes("a.tif")


def test_a_later_palette_that_changes_nothing():
    save(None, {"photometric": "palette", "colormap": RISING})
    assert_array_equal(read_all("a.tif"), BYTES)
    assert not notes("a.tif")


@pytest.mark.parametrize("description", [None, IMAGEJ])
@pytest.mark.parametrize(
    ("later", "said"),
    [
        ({"subfiletype": 1}, "reduced"),
        ({"extratags": [(301, "H", 256, np.arange(256, dtype="u2") ** 2, False)]}, "gamma"),
    ],
)
def test_what_later_pages_say_of_their_values(description, later, said):
    save(description, later)
    assert said in notes("a.tif") and len(read_all("a.tif")) == 12


def test_one_preview_among_many_pages():
    with tifffile.TiffWriter("a.tif") as writer:
        for number in range(100):
            writer.write(BYTES[0], subfiletype=int(number == 51), metadata=None)
    assert notes("a.tif").count("reduced") == 1 and len(read_all("a.tif")) == 100


def test_a_thumbnail_says_nothing_of_the_values():
    with tifffile.TiffWriter("a.tif") as writer:
        writer.write(BYTES)
        writer.write(BYTES[:, ::2, ::2], subfiletype=1)
    assert not notes("a.tif", position=0)


@pytest.mark.parametrize(("black", "white"), [(0, 255), (16, 235)])
def test_reference_black(black, white):
    tag = (532, "2I", 6, (black, 1, white, 1) * 3, False)
    save(None, frames=np.stack([BYTES] * 3, -1), photometric="rgb", extratags=[tag])
    assert ("black is above 0" in notes("a.tif")) == bool(black)


@pytest.mark.parametrize("offset", [-100, 100])
def test_imagej_zeroclip(offset):
    save(f"{IMAGEJ}cf=0\nc0={offset}\nc1=1\nzeroclip=true\n")
    assert ("zeroclip" in notes("a.tif")) == (offset < 0)


@pytest.mark.parametrize("kind", ["unspecified", "unassalpha"])
def test_a_sample_beside_equal_colours(kind):
    frames = np.stack([BYTES, BYTES, BYTES, BYTES // 3], -1)
    save(None, frames=frames, photometric="rgb", extrasamples=[kind])
    assert_array_equal(read_all("a.tif"), BYTES)
    is_alpha = kind != "unspecified"
    assert_array_equal(read_all("a.tif", channel=3), BYTES if is_alpha else BYTES // 3)
    assert ("opacity" in notes("a.tif", channel=3)) == is_alpha


@pytest.mark.parametrize(
    ("options", "interval"),
    [
        ({}, 20),
        ({"z": 12, "t": 1}, None),
        ({"modulo": "lifetime"}, None),
        ({"modulo": "lambda"}, None),
    ],
)
def test_omes_interval_is_only_that_of_time(options, interval):
    save(ome(stated='TimeIncrement="0.02"', **options))
    assert load_movie("a.tif").frame_interval_ms == interval
    assert ("as time" in notes("a.tif")) == ("modulo" in options)


@pytest.mark.parametrize("height", [650, 800])
def test_ome_sizes_in_angstrom(height):
    sizes = {"X": 650, "Y": height}
    stated = (f'PhysicalSize{a}="{n}" PhysicalSize{a}Unit="Å"' for a, n in sizes.items())
    save(ome(stated=" ".join(stated)))
    assert load_movie("a.tif").pixel_nm == (65 if height == 650 else None)
    assert ("oblong" in notes("a.tif")) == (height != 650)


@pytest.mark.parametrize("axis", ["column", "camera", "time", "z", "frame"])
def test_a_lone_axis_of_ndtiff(axis):
    path = Path("a_NDTiffStack.tif")
    Path("NDTiff.index").write_bytes(vendors.ndtiff(path, NOISE, [{axis: n} for n in range(12)]))
    assert (f"`{axis}` as time" in notes(path)) == (axis in ("column", "camera"))
    assert not notes(path, axes="TYX")


def lsm(positions, times_ms):
    info = np.zeros((), tifffile.TIFF.CZ_LSMINFO)
    sizes = {"X": 64, "Y": 40, "Z": 1, "Channels": 1, "Time": 12, "P": len(positions)}
    stated = {"MagicNumber": 0x400494C, "StructureSize": info.nbytes, "ScanType": 3}
    stated |= {f"Dimension{axis}": n for axis, n in sizes.items()} | {"OffsetTimeStamps": 2**17}
    for key, value in stated.items():
        info[key] = value
    tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
    with tifffile.TiffWriter("a.lsm") as writer:
        for number, frame in enumerate(np.concatenate(positions)):
            writer.write(frame, extratags=[] if number else tags, metadata=None)
            writer.write(frame[::8, ::8], subfiletype=1, metadata=None)
    count = len(times_ms)
    stamps = struct.pack(f"<ii{count}d", 8 + 8 * count, count, *np.divide(times_ms, 1e3))
    Path("a.lsm").write_bytes(Path("a.lsm").read_bytes().ljust(2**17, b"\0") + stamps)


@pytest.mark.parametrize(("count", "position"), [(1, None), (1, 1), (2, 0), (2, 1)])
def test_lsm_thumbnails_are_no_position(count, position):
    lsm(positions := [BYTES, BYTES // 2][:count], STALL_MS)
    assert_array_equal(read_all("a.lsm", position=position), positions[(position or 0) % count])
    movie = load_movie("a.lsm", position=position)
    assert_allclose(movie.stamps.values, STALL_MS)
    assert not movie.notes


def test_lsm_stamps_that_do_not_fit():
    lsm([BYTES, BYTES], range(24))
    assert "24 time stamps" in notes("a.lsm", position=0)
