"""Which of the lines above a list of times gives their unit."""

import pytest

from iscat_bayes.movies.times_file import read_times


def step_ms(folder, header, row="{t}", **keys):
    rows = (row.format(i=i, t=4.0 * i) for i in range(12))
    (path := folder / "t.txt").write_text("\n".join([header, *rows]))
    stamps = read_times(path, **keys)
    return stamps.step if stamps.in_ms else None


@pytest.mark.parametrize(
    "header",
    [
        "# timestamps of the second run",
        "# timestamps second run",
        "second_camera",
        "# recorded 10 min after mixing",
        "# sent to us by the facility",
        "# the stage settles for a few ms",
        "# Sample NS",
        "Exposure (us)\t500",
        "# Exposure [us] 5",
        "# exposure in us",
        "Delay (ms) 20",
        "time [s/1000]",
        "rate (s^-1)",
    ],
)
def test_a_remark_or_a_setting_gives_no_unit(tmp_path, header):
    assert step_ms(tmp_path, header) is None


def test_a_setting_does_not_name_two_columns(tmp_path):
    assert step_ms(tmp_path, "# Delay (us)\t500", "{t}\t7", column="0") is None


@pytest.mark.parametrize("remark", ["# second camera", "# delays in us", "Exposure (us)\t500"])
def test_a_remark_below_the_header(tmp_path, remark):
    assert step_ms(tmp_path, f"time_ms\n{remark}") == 4


def test_a_remark_below_a_header_of_two_columns(tmp_path):
    assert step_ms(tmp_path, "frame,time_ms\n# second camera", "{i},{t}") == 4


@pytest.mark.parametrize(
    "header",
    [
        "ms",
        "Zeit ms",
        "Time\nms",
        "time\n# ms",
        "# all times are in ms",
        "# ms since the trigger",
        "# arrival time ms",
        "# camera clock, ms",
        "Time (ms) of camera 2",
        "Time (ms) of camera 12",
        "time_ms_12",
        "exposure_start_ms",
        "# time in s\ntime_ms",
        "# second run\n# time_ms",
    ],
)
def test_headers_that_do_give_the_unit(tmp_path, header):
    assert step_ms(tmp_path, header) == 4
