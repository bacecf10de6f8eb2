"""Every form gives the same frames, in bounded memory and linear time."""

import subprocess
import sys
import tracemalloc

import h5py
import movie_forms as forms
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from scenes import SHARED, needs_shared

from iscat_bayes.common.errors import InputError
from iscat_bayes.movies import Layout, open_movie, streaming
from iscat_bayes.movies.axes import Selection


def noisy(n_frames):
    return np.random.default_rng(0).poisson(40000, (n_frames, 40, 64)).astype(np.uint16)


FRAMES = noisy(12)


def read_all(source, **layout):
    movie = open_movie(source, Layout(**layout))
    return movie.read(range(movie.n_frames))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("forms")
    return {label: (path, layout) for label, path, layout in forms.movie_forms(FRAMES, folder)}


@pytest.mark.parametrize("label", forms.FORMS)
def test_every_form_gives_the_same_frames(saved, label):
    path, layout = saved[label]
    movie = open_movie(path, Layout(**layout))
    contents = [file.read_bytes() for file in movie.files]
    assert (movie.n_frames, movie.shape) == (12, (40, 64))
    assert (movie.pixel_nm, movie.frame_interval_ms) == (None, None)
    for frames in (range(12), [11, 0, 7, 7], [3], []):
        images = movie.read(frames)
        assert images.dtype == np.float32
        assert_array_equal(images, FRAMES[list(frames)])
        images[:] = 0  # must reach neither a cache nor the file
    assert contents == [file.read_bytes() for file in movie.files]


@pytest.mark.parametrize("label", forms.FORMS)
@pytest.mark.parametrize("kept", [0, 0.002, 0.3, 0.6, 0.9])
def test_every_form_cut_short_is_refused_on_opening(tmp_path, saved, label, kept):
    path, layout = saved[label]
    files = open_movie(path, Layout(**layout)).files
    for file in files:
        (tmp_path / file.name).write_bytes(file.read_bytes())
    victim = tmp_path / files[len(files) // 2].name
    victim.write_bytes(victim.read_bytes()[: int(kept * victim.stat().st_size)])
    with pytest.raises(InputError) as error:
        open_movie(tmp_path, Layout(**layout))
    assert str(victim) in str(error.value)


def test_one_layout_serves_the_dark_in_any_form(tmp_path, saved):
    layout = {"array": "movie", "axes": "YXCT", "channel": 1, "position": 1}
    for label in ("tiff", "imagej", "png-sequence", "camera", "mat", "refeyn-differences"):
        assert_array_equal(read_all(saved[label][0], **layout), FRAMES)
    np.save(tmp_path / "dark.npy", FRAMES[0])
    tifffile.imwrite(tmp_path / "dark.tif", FRAMES[0])
    for name in ("dark.npy", "dark.tif"):
        assert_array_equal(read_all(tmp_path / name, **layout), FRAMES[:1])
        assert_array_equal(read_all(tmp_path / name, transpose=True), FRAMES[:1].mT)


@pytest.mark.parametrize("transpose", [False, True])
def test_status_line_reads_as_nan(tmp_path, transpose):
    frames = FRAMES.copy()
    frames[:-1, -1, :4] = [255, 0, 170, 85]
    frames[-1, -1, :4] = [3, 0, 2, 1]  # dark noise in the same ratios
    expected = frames.astype(float)
    expected[:-1, -1] = np.nan
    frames.tofile(tmp_path / "a.raw")
    images = read_all(tmp_path / "a.raw", shape=(40, 64), dtype="uint16", transpose=transpose)
    assert_array_equal(images, expected.mT if transpose else expected)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"imagej": True, "metadata": {"unit": "um", "finterval": 0.003}}, (80, 3)),
        ({"imagej": True, "metadata": {"unit": "pixel", "fps": 7}}, (None, None)),
        ({"imagej": True, "metadata": {"unit": "um", "yunit": "nm"}}, (None, None)),
        ({"metadata": {}}, (None, None)),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.08, "TimeIncrement": 0.003}}, (80, 3)),
        ({"ome": True, "metadata": {"PhysicalSizeX": 80, "PhysicalSizeXUnit": "nm"}}, (80, None)),
        ({"ome": True, "metadata": {"PhysicalSizeX": 1, "TimeIncrement": 1}}, (None, None)),
        ({"ome": True, "metadata": {"PhysicalSizeX": 0.08, "PhysicalSizeY": 0.1}}, (None, None)),
        (
            {
                "ome": True,
                "metadata": {
                    "TimeIncrement": 0.001,
                    "Plane": {"DeltaT": [0.004 * i for i in range(12)]},
                },
            },
            (None, 4),
        ),
    ],
)
def test_calibration(tmp_path, options, expected):
    options["metadata"]["axes"] = "TYX"
    tifffile.imwrite(tmp_path / "a.tif", FRAMES, resolution=(12.5, 12.5), **options)
    movie = open_movie(tmp_path / "a.tif")
    assert (movie.pixel_nm, movie.frame_interval_ms) == pytest.approx(expected)


def test_ome_movie_in_two_files_is_read_once(tmp_path):
    links = "".join(
        f'<TiffData FirstT="{6 * i}" IFD="0" PlaneCount="6">'
        f'<UUID FileName="a{i}.ome.tif">urn:uuid:{i}</UUID></TiffData>'
        for i in range(2)
    )
    for i in range(2):
        xml = (
            f'<?xml version="1.0"?><OME UUID="urn:uuid:{i}"><Image><Pixels DimensionOrder="XYCZT" '
            f'SizeX="64" SizeY="40" SizeC="1" SizeZ="1" SizeT="12">{links}</Pixels></Image></OME>'
        )
        part = FRAMES[6 * i : 6 * i + 6]
        tifffile.imwrite(tmp_path / f"a{i}.ome.tif", part, description=xml, metadata=None)
    for source in (tmp_path, tmp_path / "a0.ome.tif"):
        assert open_movie(source).files == (tmp_path / "a0.ome.tif", tmp_path / "a1.ome.tif")
        assert_array_equal(read_all(source), FRAMES)
    (tmp_path / "a1.ome.tif").unlink()
    with pytest.raises(InputError, match="6 of its 12 frames"):
        open_movie(tmp_path)


@pytest.mark.parametrize("label", ["camera", "npy-time-last", "npy-fortran", "refeyn-differences"])
def test_streaming_unpacks_each_frame_about_once(tmp_path, monkeypatch, label):
    frames = noisy(1000)
    name, save, layout = forms.FORMS[label]
    save(tmp_path / name, frames)
    monkeypatch.setattr(streaming, "BLOCK_BYTES", 100 * frames[0].nbytes)
    monkeypatch.setattr(streaming, "READ_AHEAD_BYTES", 1)
    loaded, take = [], Selection.take

    def counting(self, array, start, stop):
        loaded.append(stop - start)
        return take(self, array, start, stop)

    monkeypatch.setattr(Selection, "take", counting)
    tracemalloc.start()
    movie = open_movie(tmp_path / name, Layout(**layout))
    for start in range(0, 1000, 16):
        batch = range(1000)[start : start + 16]
        assert np.array_equal(movie.read(batch), frames[batch])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert sum(loaded) < 1500
    assert peak < frames.nbytes / 2


def test_refeyn_damage_is_found_at_the_next_keyframe(tmp_path):
    for label in ("refeyn-differences", "refeyn-one-keyframe"):
        forms.FORMS[label][1](tmp_path / "a.mp", noisy(30))
        with h5py.File(tmp_path / "a.mp", "r+") as file:
            file["movie/frame"][12, 0, 0] += 1
        with pytest.raises(InputError, match=r"a\.mp is damaged.*keyframes"):
            read_all(tmp_path / "a.mp")


def test_import_is_light_and_compression_filters_load_on_demand(saved):
    script = (
        "import sys; from iscat_bayes.movies import open_movie;"
        "assert not {'h5py', 'scipy', 'tifffile', 'imagecodecs'} & set(sys.modules);"
        "assert not {'av', 'nd2', 'nptdms', 'PIL'} & set(sys.modules);"
        "print(int(open_movie(sys.argv[1]).read([7])[0, 1, 2]))"
    )
    command = [sys.executable, "-c", script, saved["refeyn-differences"][0]]
    assert int(subprocess.check_output(command)) == FRAMES[7, 1, 2]


@needs_shared
def test_real_status_line():
    path = SHARED / "real" / "camera-background.npy"
    images = read_all(path)
    assert np.isnan(images[:, -1]).all()
    assert_array_equal(images[:, :-1], np.load(path)[:, :-1])


@needs_shared
def test_public_ome():
    path = SHARED / "formats" / "time-series.ome.tif"
    assert open_movie(path).dtype == np.int8
    assert_array_equal(read_all(path), tifffile.imread(path))


@needs_shared
@pytest.mark.parametrize(
    ("pattern", "key", "calibration"),
    [("*MMStack*", "position", (5230.4, 5000)), ("ScanImage*", "channel", (None, 5.04275))],
)
def test_public_files_with_two_movies(pattern, key, calibration):
    with pytest.raises(InputError, match=f"`layout.{key}` to one of 0, 1"):
        open_movie(SHARED / "formats" / pattern)
    movie = open_movie(SHARED / "formats" / pattern, Layout(**{key: 1}))
    assert (movie.pixel_nm, movie.frame_interval_ms) == pytest.approx(calibration)
    with tifffile.TiffFile(movie.files[0]) as tif:
        pages = [page.asarray() for page in tif.pages]
    assert_array_equal(movie.read(range(movie.n_frames)), pages[1::2])
