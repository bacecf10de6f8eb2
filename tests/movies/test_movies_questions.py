"""Doubt and damage give a message that names the file and the fix."""

import struct

import h5py
import imagecodecs
import movie_forms as forms
import numpy as np
import pytest
import scipy.io
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin
from pydantic import ValidationError

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies import Layout, arrays, open_movie

FRAMES = np.random.default_rng(0).integers(100, 4000, (12, 40, 64), dtype=np.uint16)


@pytest.mark.parametrize(
    ("label", "layout", "message"),
    [
        ("imagej-channels", {}, "`layout.channel` to one of 0, 1"),
        ("imagej-channels", {"channel": 2}, "`layout.channel` to one of 0, 1"),
        ("ome-positions", {}, "`layout.position` to one of 0, 1"),
        ("tiff-4d", {}, "`layout.axes`"),
        ("hdf5-channels", {}, "`layout.axes`"),
        ("hdf5-channels", {"axes": "TYX"}, "`layout.axes`"),
        ("npy-time-last", {}, "`layout.axes`.*TYX.*YXT"),
        ("raw", {}, "`layout.shape`.*`layout.dtype`"),
        ("raw", {"shape": (41, 64), "dtype": "uint16"}, "11 frames.*`layout.shape`"),
    ],
)
def test_ambiguity_names_the_key(tmp_path, label, layout, message):
    name, save, _ = forms.FORMS[label]
    save(tmp_path / name, FRAMES)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        open_movie(tmp_path / name, Layout(**layout))


@pytest.mark.parametrize(
    ("name", "sizes", "expected"),
    [
        ("a.npy", (12, 40, 64), (12, 40, 64)),
        ("a.npy", (50, 40, 64), (50, 40, 64)),
        ("a.npy", (12, 1, 40, 64), (12, 40, 64)),
        ("a.npy", (40, 64, 1), (1, 40, 64)),
        ("a.npy", (40, 40, 50), None),
        ("a.npy", (40, 64, 3), None),
        ("a.mat", (40, 40, 50), (50, 40, 40)),
        ("a.mat", (40, 64, 12), (12, 40, 64)),
        ("a.mat", (30, 40, 64), None),
        ("a.h5", (12, 40, 64), (12, 40, 64)),
        ("a.h5", (40, 40, 12), None),
        ("a.h5", (40, 64, 50), None),
    ],
)
def test_conventions_hold_unless_the_shape_casts_doubt(tmp_path, name, sizes, expected):
    array = np.ones(sizes, np.uint8)
    np.save(tmp_path / "a.npy", array)
    scipy.io.savemat(tmp_path / "a.mat", {"movie": array})
    forms.hdf5("images")(tmp_path / "a.h5", array)
    if expected is None:
        with pytest.raises(InputError, match=r"layout\.axes"):
            open_movie(tmp_path / name)
    else:
        movie = open_movie(tmp_path / name)
        assert (movie.n_frames, *movie.shape) == expected


def test_several_arrays(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["before"], file["run/after"] = FRAMES, FRAMES + 1
    for layout in (Layout(), Layout(array="typo")):
        with pytest.raises(InputError, match=r"`layout.array` to one of `before`.*`run/after`"):
            open_movie(tmp_path / "a.h5", layout)
    movie = open_movie(tmp_path / "a.h5", Layout(array="/run/after"))
    assert_array_equal(movie.read([2]), FRAMES[[2]] + 1)


def test_colours_that_differ(tmp_path):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, FRAMES[:3], photometric="rgb", planarconfig="separate")
    with pytest.raises(InputError, match=r"layout\.channel.*layout\.axes"):
        open_movie(path)
    assert_array_equal(open_movie(path, Layout(channel=2)).read([0]), FRAMES[[2]])
    assert_array_equal(open_movie(path, Layout(axes="TYX")).read([0, 1, 2]), FRAMES[:3])


@pytest.mark.parametrize("truncate", [False, True])
def test_imagej_stack_whole_and_cut_short(tmp_path, truncate):
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, FRAMES, imagej=True, truncate=truncate)
    assert_array_equal(open_movie(path).read(range(12)), FRAMES)
    path.write_bytes(path.read_bytes()[: FRAMES[:8].nbytes])
    with pytest.raises(InputError, match=r"a\.tif.*7 of its 12 frames, so 5 are missing"):
        open_movie(path)


def test_ome_cut_within_its_metadata(tmp_path):
    path = tmp_path / "a.ome.tif"
    forms.tiff(forms.two_channels, "TCYX")(path, FRAMES)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(InputError, match="metadata are missing"):
        open_movie(path)


@pytest.mark.parametrize("metadata", [None, {}])
@pytest.mark.parametrize("compression", ["lzw", "packbits"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_short_strip_is_not_padded_with_zeros(tmp_path, metadata, compression, kept):
    path = tmp_path / "a.tif"
    forms.tiff(compression=compression, metadata=metadata, rowsperstrip=10)(path, FRAMES)
    with tifffile.TiffFile(path, mode="r+b") as tif:
        tag = tif.pages[5].tags["StripByteCounts"]
        tag.overwrite([int(kept * tag.value[0]), *tag.value[1:]])
    with pytest.raises(InputError, match=r"a\.tif (is damaged|lacks 1 of its 12)"):
        open_movie(path).read([5])


def test_what_cannot_be_streamed_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "MAX_MAT_BYTES", 1000)
    forms.matlab(tmp_path / "a.mat", FRAMES)
    with pytest.raises(InputError, match=r"-v7\.3"):
        open_movie(tmp_path / "a.mat")
    monkeypatch.setattr("iscat_bayes.movies.hdf5.MAX_LAYER_BYTES", 1000)
    forms.camera(tmp_path / "a.h5", FRAMES)
    with pytest.raises(InputError, match="fewer frames per chunk"):
        open_movie(tmp_path / "a.h5")


def test_interrupted_hdf5_recording(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", FRAMES.shape, "u2", chunks=(1, 40, 64))[:5] = FRAMES[:5]
    with pytest.raises(InputError, match="never written"):
        open_movie(tmp_path / "a.h5")


def test_virtual_hdf5_needs_its_sources(tmp_path):
    forms.hdf5("frames")(tmp_path / "part.h5", FRAMES)
    whole = h5py.VirtualLayout(FRAMES.shape, FRAMES.dtype)
    whole[:] = h5py.VirtualSource("part.h5", "frames", FRAMES.shape)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_virtual_dataset("frames", whole)
    movie = open_movie(tmp_path / "a.h5")
    assert movie.files == (tmp_path / "a.h5", tmp_path / "part.h5")
    assert_array_equal(movie.read(range(12)), FRAMES)
    (tmp_path / "part.h5").unlink()
    with pytest.raises(InputError, match=r"part\.h5, which is missing"):
        open_movie(tmp_path / "a.h5")


def test_hdf5_with_12_bits_at_the_top_of_16(tmp_path):
    stored = h5py.h5t.STD_U16LE.copy()
    stored.set_precision(12)
    stored.set_offset(4)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        h5py.h5d.create(file.id, b"frames", stored, h5py.h5s.create_simple(FRAMES.shape))
        file["frames"][:] = FRAMES
    assert_array_equal(open_movie(tmp_path / "a.h5").read(range(12)), FRAMES)


def test_bad_sources(tmp_path):
    (tmp_path / "empty").mkdir()
    (tmp_path / "text.tif").write_text("not an image")
    (tmp_path / "a.czi").write_text("ZISRAWFILE")
    np.save(tmp_path / "complex.npy", FRAMES * 1j)
    np.save(tmp_path / "none.npy", FRAMES[:0])
    np.save(tmp_path / "line.npy", FRAMES[0, 0])
    for name, cause in {
        "absent.tif": "does not exist",
        "absent/*.tif": "matches no file",
        "empty": "holds no movie files",
        "text.tif": "is damaged",
        "a.czi": "not in a known format",
        "complex.npy": "real numbers",
        "none.npy": "holds no frames",
        "line.npy": "not images",
    }.items():
        with pytest.raises(InputError, match=cause) as error:
            open_movie(tmp_path / name)
        assert name in str(error.value)


@pytest.fixture
def folder(tmp_path):
    forms.sequence("é[a]{}.tif", forms.tiff())(tmp_path / "run [1]", FRAMES)
    return tmp_path / "run [1]"


def test_globs_and_strays(folder):
    forms.png(folder / "preview.png", FRAMES)
    assert open_movie(folder).files == tuple(folder / f"é[a]{i}.tif" for i in range(1, 13))
    tifffile.imwrite(folder / "dark.tif", FRAMES[0, :20])
    with pytest.raises(InputError, match=r"more than one movie: dark\.tif, é\[a\]\*\.tif"):
        open_movie(folder)
    with pytest.raises(InputError, match=r"\(40, 64\).*dark\.tif has \(20, 64\)"):
        open_movie(folder / "*.tif")
    assert_array_equal(open_movie(folder / "é[a]*.tif").read(range(12)), FRAMES)
    assert_array_equal(open_movie(folder / "é*][2-3].tif").read([0, 1]), FRAMES[1:3])


def test_lost_file(folder, caplog):
    movie = open_movie(folder)
    (folder / "é[a]5.tif").unlink()
    with pytest.raises(InputError, match=r"5\.tif does not exist"):
        movie.read([4])
    assert open_movie(folder).n_frames == 11
    assert "jumps from 4 to 6" in caplog.text


def test_folder_of_channels_and_times(tmp_path):
    for index in range(6):
        tifffile.imwrite(tmp_path / f"c{index % 2}_t{index // 2}.tif", FRAMES[index])
    with pytest.raises(InputError, match="Give a glob"):
        open_movie(tmp_path)
    assert_array_equal(open_movie(tmp_path / "c1_*").read(range(3)), FRAMES[1:6:2])


@pytest.mark.parametrize("frame", [-1, 12])
def test_frame_out_of_range(folder, frame):
    with pytest.raises(InputError, match=f"no frame {frame}"):
        open_movie(folder).read([frame])


@pytest.mark.parametrize(
    "layout",
    [{"axes": "TTYX"}, {"axes": "TZ"}, {"dtype": "float"}, {"shape": [9, 4, 4]}, {"chanel": 1}],
)
def test_bad_layout(layout):
    with pytest.raises(ValidationError):
        Layout(**layout)


def notes_on(path, **layout):
    return " ".join(open_movie(path, Layout(**layout)).notes)


def retagged(path, code, value):
    """A TIFF with this tag in the place of each page's photometric interpretation."""
    tifffile.imwrite(path, FRAMES)
    entries = (struct.pack("<HHIH", c, 3, 1, v) for c, v in ((262, 1), (code, value)))
    path.write_bytes(path.read_bytes().replace(*entries))
    return path


def test_a_tiff_that_does_not_say_what_is_black(tmp_path):
    assert_array_equal(open_movie(retagged(tmp_path / "a.tif", 263, 1)).read(range(12)), FRAMES)


@pytest.mark.parametrize(("code", "name"), [(32803, "CFA"), (5, "SEPARATED"), (8, "CIELAB")])
def test_tiff_values_that_are_not_greys(tmp_path, code, name):
    assert name in notes_on(retagged(tmp_path / "a.tif", 262, code))


def test_a_preview_in_front_of_the_image(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        writer.write(FRAMES[0, ::2, ::2], subfiletype=1, subifds=1, metadata=None)
        writer.write(FRAMES[0], metadata=None)
    assert "preview" in notes_on(tmp_path / "a.tif")


@pytest.mark.parametrize(("name", "save"), [("a.tif", forms.tiff()), ("a.png", forms.png)])
def test_signed_counts_that_labview_has_shifted(tmp_path, name, save):
    for offset in (2**15, 2**15 - 2000, 2**15 + 2000):
        save(tmp_path / name, FRAMES + offset)
        assert ("LabVIEW" in notes_on(tmp_path / name)) == (offset == 2**15)


@pytest.mark.parametrize(
    ("chunk", "data", "doubt"),
    [
        (b"gAMA", struct.pack(">I", 45455), "gamma"),
        (b"gAMA", struct.pack(">I", 100000), None),
        (b"sRGB", b"\0", "gamma"),
        (b"tEXt", b"Software\0Matplotlib version3.9", "Matplotlib"),
        (b"eXIf", b"MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 274, 3, 1, 3, 0, 0), "turned"),
        (b"eXIf", b"MM\0*" + struct.pack(">IHHHIHHI", 8, 1, 274, 3, 1, 1, 0, 0), None),
        (b"eXIf", b"nonsense", None),
    ],
)
def test_what_a_png_says_of_itself(tmp_path, chunk, data, doubt):
    info = PngImagePlugin.PngInfo()
    info.add(chunk, data)
    info.add_text("Title", "a")
    exif = data if chunk == b"eXIf" else b""
    Image.fromarray(FRAMES[0]).save(tmp_path / "a.png", pnginfo=info, exif=exif)
    assert doubt in notes_on(tmp_path / "a.png") if doubt else not notes_on(tmp_path / "a.png")


def test_pngs_written_to_one_file(tmp_path):
    (tmp_path / "a.png").write_bytes(b"".join(map(imagecodecs.png_encode, FRAMES)))
    with pytest.raises(InputError, match="several pictures"):
        open_movie(tmp_path / "a.png")


@pytest.mark.parametrize("label", ["npy", "hdf5", "mat", "tiff"])
def test_room_for_frames_that_were_never_recorded(tmp_path, label):
    name, save, layout = forms.FORMS[label]
    save(tmp_path / name, np.pad(FRAMES, [(0, 3), (0, 0), (0, 0)]))
    assert "ends in a frame of zeros" in notes_on(tmp_path / name, **layout)


def test_a_movie_in_a_struct_beside_an_image(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"dark": FRAMES[0], "run": {"frames": FRAMES}})
    assert "also holds `run`" in notes_on(tmp_path / "a.mat")
    assert not notes_on(tmp_path / "a.mat", array="dark")
    scipy.io.savemat(tmp_path / "a.mat", {"dark": FRAMES[0], "run": {"gain": 2}})
    assert not notes_on(tmp_path / "a.mat")


@pytest.mark.parametrize(
    ("taken", "others"),
    [
        ({"flat": FRAMES[0]}, {"data": h5py.ExternalLink("part.h5", "frames")}),
        ({"dark": FRAMES[0]}, {"#refs#/a": FRAMES}),
        ({"0": FRAMES[0]}, {"movie": FRAMES}),
        ({"darks": FRAMES[:5]}, {f"run/{i}": frame for i, frame in enumerate(FRAMES)}),
    ],
)
def test_an_hdf5_movie_that_a_smaller_array_hides(tmp_path, taken, others):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.update(taken | {"alias": h5py.SoftLink("/" + next(iter(taken)))})
    assert not notes_on(tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file.update(others)
    assert f"also holds `{next(iter(others))}`" in notes_on(tmp_path / "a.h5")


def test_an_hdf5_array_that_grew_along_its_last_axis(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=np.ones((40, 64, 50), np.uint8), maxshape=(40, 64, None))
    with pytest.raises(InputError, match=r"layout\.axes"):
        open_movie(tmp_path / "a.h5")


@pytest.mark.parametrize("place", ["log", "run", "run/a", "/", "each"])
@pytest.mark.parametrize("stall", [0, 9])
def test_hdf5_times_that_are_not_beside_the_movie(tmp_path, place, stall):
    times = np.arange(12) + stall * (np.arange(12) > 5)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        if place == "each":
            for i, frame in enumerate(FRAMES):
                file.create_dataset(str(i), data=frame).attrs["timestamp"] = times[i]
        else:
            file["run/a"] = FRAMES
            (file.create_group(place) if place == "log" else file[place].attrs)["timestamp"] = times
    assert ("uneven times in `" in notes_on(tmp_path / "a.h5")) == bool(stall)


@pytest.mark.parametrize("n", [1, 12])
def test_hdf5_names_in_another_code_page(tmp_path, n):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("a", data=FRAMES[:n]).attrs[b"exposure in \xb5s"] = 5
        file.create_group("log").create_group(b"\xb5s")
    assert_array_equal(open_movie(tmp_path / "a.h5").read(range(n)), FRAMES[:n])


@pytest.mark.parametrize("name", ["a.npy", "a.h5", "a.tif", "a.mat"])
@pytest.mark.parametrize("swapped", [False, True])
def test_time_on_another_axis_than_the_shape_suggests(tmp_path, name, swapped):
    rng, is_mat = np.random.default_rng(1), name == "a.mat"
    # A still background: of speckle, or of straight fringes, which alone are no reason for doubt.
    sizes = (40, 40, 50) if is_mat else (40, 64, 50)
    time_axis = 2 if is_mat != swapped else 0
    still = [1 if i == time_axis or (i == 1 and not swapped) else n for i, n in enumerate(sizes)]
    array = np.float32(rng.normal(1000, 50, still) + rng.normal(0, 10, sizes))
    savers = {"a.npy": np.save, "a.h5": forms.hdf5("a"), "a.tif": tifffile.imwrite}
    savers["a.mat"] = lambda path, array: scipy.io.savemat(path, {"a": array})
    savers[name](tmp_path / name, array)
    assert ("another axis" in notes_on(tmp_path / name)) == swapped
