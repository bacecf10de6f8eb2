"""Each frame's own time: from the movie or a list, through linking, diffusion and kinetics."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
import vendor_files as vendors
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scenes import OPTICS, contrast, sigmas, summary

import iscat_bayes
from iscat_bayes import InputError, load_movie
from iscat_bayes.config.load import resolve_dataset
from iscat_bayes.config.sources import input_files, movie_keys
from iscat_bayes.movies.times_file import read_times

NOISE = np.random.default_rng(0).integers(100, 4000, (8, 16, 24), dtype=np.uint16)
TIMES_MS = np.array([0, 2.5, 5, 10, 12.5, 1012.5, 1015, 1017.5])
KEYS = OPTICS | {"name": "a", "movie": "a.tif", "analysis": "track", "exposure_ms": 0}


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("a.tif", NOISE)


def timed(**keys):
    """The frames' times in ms, and the warnings about the files."""
    from iscat_bayes.config.clock import clock_of
    from iscat_bayes.config.recording import recording_warnings

    dataset = resolve_dataset(KEYS | keys)
    movie = load_movie(dataset.movie, **dict(dataset.layout))
    clock = clock_of(dataset, movie)
    warnings = [*recording_warnings(dataset, movie), *clock.warnings]
    return clock.ticks * dataset.frame_interval_ms, " ".join(warnings)


def ome(path, times_ms, frames=NOISE, **stated):
    planes = {"DeltaT": [float(t) for t in times_ms], "DeltaTUnit": ["ms"] * len(times_ms)}
    tifffile.imwrite(path, frames, ome=True, metadata={"axes": "TYX", "Plane": planes} | stated)
    return path


def ome_channels(path):
    times = np.stack([7 * np.arange(8), TIMES_MS + 1], axis=1).ravel()
    ome(path, times, np.stack([NOISE, NOISE], axis=1), axes="TCYX")


def described(text):
    def save(path):
        with tifffile.TiffWriter(path) as writer:
            for frame, ms in zip(NOISE, TIMES_MS, strict=True):
                writer.write(frame, description=text.format(s=ms / 1e3), metadata=None)

    return save


def mm_stack(path):
    vendors.mm_stack(path, NOISE, [(0, 0, t, 0) for t in range(8)], TIMES_MS + 70, Frames=8)


def mm_images(folder):
    folder.mkdir()
    for i, ms in enumerate(TIMES_MS):
        tag = (51123, "s", 0, f'{{"ElapsedTime-ms": {ms}}}', True)
        tifffile.imwrite(folder / f"img_{i}.tif", NOISE[i], extratags=[tag], metadata=None)


def ndtiff(path):
    index = vendors.ndtiff(path, NOISE, [{"time": t} for t in range(8)], TIMES_MS)
    path.with_name("NDTiff.index").write_bytes(index)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file["run/frames"] = NOISE
        file["run/timestamps"] = (1e6 * TIMES_MS).astype(np.uint64) + 1_700_000_000 * 10**9
        file["run/timestamps"].attrs["units"] = "ns"


def jpegs(folder):
    folder.mkdir()
    for i, ms in enumerate(TIMES_MS):
        exif, (whole, fraction) = Image.Exif(), f"{ms / 1e3:07.4f}".split(".")
        exif.get_ifd(34665).update({36867: f"2024:05:01 14:03:{whole}", 37521: fraction})
        Image.fromarray(NOISE[i].astype(np.uint8)).save(folder / f"{i}.jpg", exif=exif)


METAMORPH = '<prop id="acquisition-time-local" type="time" value="20240501 14:03:{s:07.4f}"/>'
STAMPED = {
    "b.ome.tif": lambda path: ome(path, TIMES_MS),
    "channels.ome.tif": ome_channels,
    "scanimage.tif": described("frameNumbers = 1\nframeTimestamps_sec = {s:.9f}"),
    "hcimage.tif": described("Time_From_Start = 00:00:{s:07.4f}"),
    "metamorph.tif": described(f"<MetaData>{METAMORPH}</MetaData>"),
    "run_MMStack.ome.tif": mm_stack,
    "images": mm_images,
    "run_NDTiffStack.tif": ndtiff,
    "b.h5": hdf5,
    "b.mat": lambda path: scipy.io.savemat(path, {"a": NOISE, "time_s": TIMES_MS / 1e3}),
    "jpegs": jpegs,
}


@pytest.mark.parametrize("name", STAMPED)
def test_stamps_of_every_format(name):
    STAMPED[name](Path(name))
    layout = {"channel": 1} if "channels" in name else {"axes": "TYX"}
    times, warnings = timed(movie=name, layout=layout)
    assert_allclose(times, TIMES_MS, atol=1e-3)
    assert "gaps: 5 ms after frame 2, 1000 ms after frame 4." in warnings.replace("4.9999", "5")


def test_other_arrays_are_not_taken_for_times():
    with h5py.File("b.h5", "w") as file:
        file.update({"frames": NOISE, "T": TIMES_MS, "time_exposed_ms": TIMES_MS})
    assert load_movie("b.h5").stamps is None


def test_a_gap_in_the_numbering_is_a_gap_in_time():
    Path("run").mkdir()
    with h5py.File("b.h5", "w") as file:
        for number in (3, 4, 5, 9, 10):
            tifffile.imwrite(f"run/f{number}.tif", NOISE[0])
            file[str(number)] = NOISE[0]
    for movie in ("run", "b.h5"):
        times, warnings = timed(movie=movie, frame_interval_ms=2)
        assert_array_equal(times, [0, 2, 4, 12, 14])
        assert "jumps from 5 to 9" in warnings
        assert_array_equal(
            timed(movie=movie, frame_interval_ms=2, frame_times="even")[0], [0, 2, 4, 6, 8]
        )


def test_files_with_their_own_clocks():
    ome("part1.tif", 5 * np.arange(8))
    ome("part2.tif", 100 + 5 * np.arange(8))
    assert timed(movie="part*.tif")[0][8] == 100
    ome("part2.tif", 5 * np.arange(8))
    times, warnings = timed(movie="part*.tif")
    assert times[8] == 40 and "starts again" in warnings


def test_rounded_stamps_are_even():
    times, warnings = timed(
        movie=ome("b.tif", np.round(np.arange(8) * 10 / 3)), frame_interval_ms=3.3
    )
    assert_array_equal(times, 3.3 * np.arange(8))
    assert not warnings


def test_rates_that_contradict_each_other():
    ome("b.tif", 5.2 * np.arange(8), TimeIncrement=0.005)
    times, warnings = timed(movie="b.tif")
    assert times[1] == pytest.approx(5.2) and "of 5 ms, but its time stamps give 5.2" in warnings
    times, warnings = timed(movie=ome("b.tif", TIMES_MS), frame_interval_ms=5)
    assert_allclose(times, 2 * TIMES_MS)
    assert "5 in the config but 2.5" in warnings
    vendors.video("b.avi", NOISE, "ffv1", "gray16le")
    assert "speed at which b.avi plays" in timed(movie="b.avi")[1]


def test_stamps_that_cannot_be_those_of_exposures():
    late = 5 * np.arange(8) + [0, 0, 9, 4.1, 0, 100, 100, 100]
    times, warnings = timed(movie=ome("b.tif", late), exposure_ms=4)
    assert_allclose(times, [0, 5, 10, 15, 20, 125, 130, 135], atol=0.01)
    assert "on arrival" in warnings and "after frame 4" in warnings
    times, warnings = timed(movie=ome("b.tif", TIMES_MS[::-1]), frame_interval_ms=3)
    assert times[-1] == 21 and "out of order" in warnings


def lines(form, scale=1.0, header=""):
    return header + "".join(form.format(i=i, t=scale * t) for i, t in enumerate(TIMES_MS))


LISTS = {
    "plain": lines("{t}\n", header="time_ms\n").encode(),
    "numpy": lines("{t:.18e}\n", 1e-3, "# t (s)\n").encode(),
    "pandas": lines("{i},{i},{t},7\n", 1e-3, ",frame,time_s,power\n").encode(),
    "excel": lines("{i};{t}\r\n", header="Run 3\r\n\r\nFrame;Zeit [ms]\r\n")
    .replace(".", ",")
    .encode("utf-8-sig"),
    "decimal commas": lines("{t:.4f}\r", 1e-3, "Time (s)\r").replace(".", ",").encode(),
    "utf-16": lines("{i}\t{t}\r\n", 1e3, "n\tTime (µs)\r\n").encode("utf-16"),
    "code page": lines('"{t:,.1f}"\n', 1e3, '"Time (µs)"\n').encode("cp1252"),
    "spaces": lines("  {i}   {t} \n", header="frame  Time (ms)\n").encode(),
    "clock": lines("{i},2024-05-01 14:03:{t:07.4f}\n", 1e-3).encode(),
    "quoted": lines('"{i}","{t}"\n', header='"frame","time_ms"\n').encode(),
    "units in cells": lines("{t} ms\n").encode(),
}


@pytest.mark.parametrize("kind", LISTS)
def test_a_list_of_times_as_people_save_it(kind):
    Path("times.csv").write_bytes(LISTS[kind])
    times, warnings = timed(frame_times="times.csv")
    assert_allclose(times, TIMES_MS, atol=1e-3)
    assert "after frame 4" in warnings


@pytest.mark.parametrize(
    "text", [lines("{t}\n", 1e-3), lines("{t}\t", 1e-3), lines("{i},{t}\n", 1e-3)]
)
def test_a_list_without_a_unit_needs_one(text):
    Path("times.txt").write_text(text)
    with pytest.raises(InputError, match=r"a problem:\n.*frame_times: times\.txt .* the unit"):
        timed(frame_times="times.txt")
    assert_allclose(timed(frame_times="times.txt", frame_interval_ms=2.5)[0], TIMES_MS)
    assert_allclose(timed(frame_times={"file": "times.txt", "unit": "s"})[0], TIMES_MS)


@pytest.mark.parametrize(
    ("header", "row", "in_ms"),
    [
        ("# frame,time_ms", "{} {}", True),  # NumPy leaves the header's separator to the user
        ("# frame time_ms", "{},{}", False),
        ('"time_ms"', '"{}"\t{}', False),  # R and pandas do not name the row numbers
        ("    time_ms", "{}   {}", False),
        ("Frame times (ms)", "{}\t{}", False),
        ("frame,time_ms", "{},{},", True),
        ("frame,time_ms,remark", "{},{}", True),
    ],
)
def test_a_header_that_does_not_line_up_with_the_times(header, row, in_ms):
    rows = (row.format(*pair) for pair in enumerate(TIMES_MS))
    Path("times.txt").write_text("\n".join([header, *rows]))
    stamps = read_times(Path("times.txt"))
    assert_array_equal(stamps.values, TIMES_MS)
    assert stamps.in_ms == in_ms


def test_names_with_spaces_do_not_shift_the_columns():
    table = np.column_stack([np.arange(8), TIMES_MS, 0.1 * np.arange(8)])
    np.savetxt("times.txt", table, header="Frame number time_ms z_um")
    with pytest.raises(InputError, match="no single column of times"):
        read_times(Path("times.txt"))


def test_a_list_overrules_the_movie_and_is_an_input():
    np.save("times.npy", TIMES_MS)
    keys = {"movie": ome("b.tif", 2 * np.arange(8)), "frame_times": "times.npy"}
    times, warnings = timed(**keys, frame_interval_ms=2)
    assert_allclose(times, TIMES_MS)
    assert "`frame_interval_ms` is 2, but `frame_times` gives 2.5" in warnings
    dataset = resolve_dataset(KEYS | keys)
    files = [input_files(source, dataset.layout) for source in movie_keys(dataset).values()]
    assert files == [["b.tif"], ["times.npy"]]
    assert resolve_dataset(dataset.model_dump(mode="json")) == dataset


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_ms\n0\n1\n2\n", "lists 3 times, but the movie has 8"),
        ("time_ms\n0\n2\n2\n", "line 4: 2 is not later than 2"),
        ("time_ms\n0\nn/a\n2\n", "line 3: 'n/a' is not a time"),
        (lines("{t},{t}\n", header="start_ms,end_ms\n"), "column` to one of `start_ms`, `end_ms`"),
        (lines("{i},1/5/24 14:03:{t}\n", header="frame,time\n"), "line 2: '1/5/24.* not a time"),
        (lines("{i}\n", header="frame\n"), "no single column of times"),
        ("", "holds no times"),
        ("PK\3\4\0\0", "not a text file"),
    ],
)
def test_a_bad_list(text, cause):
    Path("times.csv").write_text(text)
    with pytest.raises(InputError, match=f"frame_times: times.csv.*{cause}"):
        timed(frame_times="times.csv")


@pytest.mark.parametrize(
    "layout",
    [{"channel": 1}, {"position": 2}, {"axes": "YXT"}, {"array": "b"}, {"shape": [24, 16]}],
)
def test_a_layout_key_that_does_not_apply_is_mentioned(layout):
    harmless = {"channel": 0, "axes": "TYX", "shape": [16, 24], "dtype": "uint16"}
    assert not timed(layout=harmless, frame_interval_ms=1)[1]
    warnings = timed(layout=layout, frame_interval_ms=1)[1]
    assert f"`layout.{next(iter(layout))}` does not apply to a.tif" in warnings


def test_diffusion_with_stalls_and_uneven_steps():
    rng = np.random.default_rng(1)
    steps_ms = np.where(np.arange(39) % 8 == 5, 100, rng.uniform(0.5, 1.5, 39))
    times_ms = np.append(0, steps_ms.cumsum())
    steps = rng.standard_normal((39, 3)) * np.sqrt(2 * 0.5e3 * steps_ms)[:, None]
    path = np.vstack([[0, 0, 0], steps.cumsum(axis=0)])
    path += (2300, 2000, 1400) - path.mean(axis=0)
    frames = [contrast(seed=i, x_nm=x, y_nm=y, z_nm=z) for i, (x, y, z) in enumerate(path)]
    ome("b.tif", times_ms, np.float32(frames), PhysicalSizeX=0.073, PhysicalSizeY=0.0735)
    keys = {"analysis": "track", "content": "contrast", "exposure_ms": 0, "particles": "all"}
    results = iscat_bayes.analyse("b.tif", **OPTICS, **keys)
    assert (results.frames.particle == 0).all() and (results.frames.status == "ok").all()
    assert_allclose(results.frames.time_s, times_ms / 1e3)
    assert_allclose(results.frames.z_nm, path[:, 2], atol=30)
    assert sigmas(results, "d_xy_um2_s", 0.5) < 2.5 and sigmas(results, "d_z_um2_s", 0.5) < 2.5
    curves = results.posterior["curves_0"]
    ratio = curves.msd_um2.sel(axis="xy") / (2 * 0.5 * curves.lag_s)
    assert_allclose(ratio[:3], 1, atol=0.45)
    assert ["oblong" in results.warnings[0], "stalled" in results.warnings[1]] == [True, True]


def ejection(last_before_pause, span_s):
    times_s = 0.1 * np.arange(40) + 5 * (np.arange(40) > last_before_pause)
    amplitudes = np.interp(times_s, span_s, [0.3, 0.1])
    frames = np.array([contrast(seed=i, amplitude=a) for i, a in enumerate(amplitudes)])
    np.savetxt("times.txt", times_s, header="time_s")
    keys = {"analysis": "ejection", "content": "contrast", "frame_times": "times.txt"}
    return iscat_bayes.analyse(frames, **OPTICS, **keys)


def test_ejection_after_a_pause():
    means = summary(ejection(last_before_pause=7, span_s=[6.5, 7.5]))["mean"]
    assert (means.half_time_s, means.duration_s) == pytest.approx((7, 0.8), abs=0.06)


def test_ejection_within_a_pause(monkeypatch):
    from iscat_bayes.inference.nuts import Nuts

    def briefly(self, *arguments, sample=Nuts.sample, **options):
        return sample(self, *arguments, **options | {"tune": 50, "maxdepth": 3})

    monkeypatch.setattr(Nuts, "sample", briefly)
    results = ejection(last_before_pause=19, span_s=[3, 4])
    half = summary(results).loc["half_time_s"]
    assert 1.9 < half.lo95 < half.hi95 < 7
    assert "No frame shows part of the ejection" in results.warnings[-1]


def test_a_guessed_unit_is_checked_against_the_movie():
    np.savetxt("times.txt", 5 * np.arange(8))  # in ticks of 0.4 ms
    keys = {"movie": ome("b.tif", 2 * np.arange(8)), "frame_times": "times.txt"}
    assert "is 5, but the metadata of b.tif give 2" in timed(**keys)[1]
    np.savetxt("times.txt", 0.002 * np.arange(8))
    assert not timed(**keys)[1]


@pytest.mark.parametrize(
    ("names", "length", "doubt"),
    [
        ("f1 f3", 1, "steps of 2"),
        ("f0 f10 f20", 1, "steps of 10"),
        ("f0 f8 f16", 8, None),
        ("t1/f t2/f t3/f t7/f", 1, "jumps from 3 to 7"),
        ("t1/f1 t1/f2 t2/f3 t2/f4", 1, None),
        ("t1/f1 t1/f2 t1/f3 t1/f4 t1/f5 t2/f1", 1, "order in doubt"),
        ("f_235950_0 f_235955_1 f_000000_2", 1, "order in doubt"),
        ("z300_0 z200_1 z100_2", 1, "order in doubt"),
        ("f0_z3 f1_z2 f2_z1", 1, None),
        ("dark f1 f2", 1, "unlike names, such as dark.tif and f1.tif"),
        ("f f_1 f_2", 1, None),
    ],
)
def test_names_that_may_not_be_those_of_consecutive_frames(names, length, doubt):
    for name in names.split():
        (path := Path("run", f"{name}.tif")).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(path, NOISE[:length])
    notes = " ".join(load_movie("run/**/*.tif").notes)
    assert doubt in notes if doubt else not notes
