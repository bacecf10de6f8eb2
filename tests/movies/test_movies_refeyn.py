"""Refeyn's files."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from test_movies_stated import NOISE

from iscat_bayes import InputError, load_movie


def refeyn(path, frames, encoding, keyframes, settings):
    differences = np.concatenate([frames[:1], np.diff(frames, axis=0)])
    with h5py.File(path, "w") as file:
        file["movie/frame"] = frames if encoding == "BASIC" else differences
        file["movie/frame"].attrs["encoding"] = np.array([encoding], h5py.string_dtype())
        file["movie/keyframe"] = frames[keyframes]
        file["movie/keyframe"].attrs["indices"] = keyframes
        file.update(settings)


@pytest.mark.parametrize("keyframes", [[0, 3, 8], [4], [2, 11]])
@pytest.mark.parametrize("encoding", ["BASIC", "TIME_DIFFERENCE"])
def test_refeyn_is_decoded_as_it_states(tmp_path, encoding, keyframes):
    frames = NOISE.copy()
    # Second frames that would mislead a guess from the values.
    frames[1] = frames[0] // 50 if encoding == "BASIC" else 2 * frames[0]
    refeyn(tmp_path / "a.mpr", frames, encoding, keyframes, {})
    movie = load_movie(tmp_path)
    for frame in (9, 2, 3, 4, 11, 0, 1):
        assert_array_equal(movie.read([frame]), frames[[frame]])


@pytest.mark.parametrize(
    ("rate", "binning"),
    [
        (
            "movie/configuration/acq_camera/frame_rate",
            "movie/configuration/acq_camera/frame_binning",
        ),
        (
            "movie/configuration/Devices/AcqCam/FrameRate",
            "movie/configuration/Devices/AcqCam/SoftwareFrameBinning",
        ),
        (
            "configuration/Devices/AcqCam/FrameRate",
            "configuration/Engines/AcqMovieEngine/FrameBinning",
        ),
    ],
)
def test_refeyn_rate(tmp_path, rate, binning):
    refeyn(tmp_path / "a.mp", NOISE, "BASIC", [0], {rate: 1000.0, binning: [5]})
    assert load_movie(tmp_path / "a.mp").frame_interval_ms == 5


def test_refeyn_that_cannot_be_read(tmp_path):
    refeyn(tmp_path / "a.mp", NOISE, "WAVELET", [0], {})
    with pytest.raises(InputError, match="unknown encoding WAVELET"):
        load_movie(tmp_path / "a.mp")
    with h5py.File(tmp_path / "a.mpr", "w") as file:
        file["events/images"] = NOISE
    with pytest.raises(InputError, match="no movie"):
        load_movie(tmp_path / "a.mpr")
