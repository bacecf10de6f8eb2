"""Commas in a list of times, which mark decimals or separate columns."""

import pytest
from numpy.testing import assert_allclose

from iscat_bayes import InputError
from iscat_bayes.movies.times_file import read_times


@pytest.fixture
def read(tmp_path):
    def read(header, rows, **keys):
        (tmp_path / "t.csv").write_text("\n".join([header, *rows]))
        stamps = read_times(tmp_path / "t.csv", **keys)
        return stamps.values - stamps.values[0], stamps.in_ms

    return read


@pytest.mark.parametrize("header", ["", "Time", "Zeit (Kamera, lokal)", "# Run 3, camera 1"])
@pytest.mark.parametrize("date", ["", "2024-05-01 ", "2024-05-01T"])
@pytest.mark.parametrize("times", [[0, 5, 10, 900], [0, 1, 2, 3], [0, 1000, 2000, 3000]])
def test_a_clock_with_decimal_commas(read, header, date, times):
    rows = [f"{date}14:03:{27.125 + ms / 1e3:.3f}".replace(".", ",") for ms in times]
    values, in_ms = read(header, rows)
    assert_allclose(values, times, atol=1e-3)
    assert in_ms


@pytest.mark.parametrize("header", ["Time, s", "t, in s", '"Zeit, s"', "Time (s, from start)"])
@pytest.mark.parametrize("first", ["0", "0,0"])
@pytest.mark.parametrize("step_ms", [5, 2500])
def test_a_comma_in_the_name_of_a_lone_column(read, header, first, step_ms):
    rows = [f"{n * step_ms / 1e3}".replace(".", ",") for n in (1, 2, 3)]
    values, in_ms = read(header, [first, *rows])
    assert_allclose(values, [n * step_ms for n in range(4)])
    assert in_ms


@pytest.mark.parametrize("header", ["Time, relative (ms)", "Zeit, ms", "Time,ms"])
def test_a_comma_that_may_mean_either(read, header):
    rows = ["0,0", "2,5", "5,0", "7,5"]
    with pytest.raises(InputError, match=r"t\.csv.* decimals or separate two columns"):
        read(header, rows)
    assert_allclose(read(header, rows, column="0")[0], [0, 2, 5, 7])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("frame, time_ms", "{n},{ms}"),
        ("frame, ms", "{n},{ms}"),
        ("time_ms, frame", "{ms},{n}"),
        ("time_ms,power", "{ms},7"),
        ("time,power", "14:03:2{n},{n}00"),
        ("", "14:03:2{n},{n}"),
    ],
)
def test_two_columns_stay_two(read, header, row):
    values, _ = read(header, [row.format(n=n, ms=1000 * n) for n in range(4)])
    assert_allclose(values, [0, 1000, 2000, 3000])
