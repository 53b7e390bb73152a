import pytest

from rigsense.errors import InputError
from rigsense.model import unit_lookup
from rigsense.model.units import parse_duration, parse_value


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("0.6", "L/min", 0.6),
        ("600 mL/min", "L/min", 0.6),
        ("600mL/min", "lpm", 0.6),
        ("0.036 m3/h", "L min^-1", 0.6),
        ("294.15 K", "degC", 21),
        ("212 degF", "°C", 100),
        ("20 ℃", "K", 293.15),
        ("0.5", "%", 0.5),
        ("50 %", "", 0.5),
        ("7 pH", "", 7),
        ("1500 ppb", "ppm", 1.5),
        ("2 mS/cm", "µS/cm", 2000),
        ("1 m^0.5/s", "cm**(1/2)/s", 10),
        ("6 /min", "1/s", 0.1),
        ("1 m²", "cm2", 10000),
    ],
)
def test_a_value_is_converted_with_no_stray_digits(text, unit, value):
    assert parse_value(text, unit) == value


def test_a_difference_ignores_the_zero_of_the_scale():
    assert parse_value("0.1 K", "degC", difference=True) == 0.1
    assert parse_value("9 degF", "K", difference=True) == 5


@pytest.mark.parametrize(
    ("text", "unit", "mend"),
    [
        ("0,6 L/min", "L/min", "decimal point"),
        ("0.6 kg", "L/min", "L/min"),
        ("20 C", "degC", "degC"),
        ("nan", "", "not a number"),
        ("1e999", "", "not a number"),
        ("1 Liters/Min", "L/min", "not a known unit"),
        ("1 m**9**9**9", "m", "not a known unit"),
        ("1 (9^99999999)^99999999", "m", "not a known unit"),
        ("1 km^99999999", "m", "not a known unit"),
        ("1 000 m", "m", "not a known unit"),
        ("3 dB", "", "not a known unit"),
    ],
)
def test_a_bad_value_is_refused_with_its_mend(text, unit, mend):
    with pytest.raises(InputError, match=mend):
        parse_value(text, unit)


def test_durations_are_exact():
    assert parse_duration("0.1") == 100_000_000
    assert parse_duration("1234567.123456789 s") == 1_234_567_123_456_789
    assert parse_duration("0.1", 3600 * 10**9) == 360 * 10**9
    assert parse_duration("-5 minutes") == -300 * 10**9
    assert parse_duration("250 us") == 250_000
    for text in ("5 m", "1e300 s"):
        with pytest.raises(InputError):
            parse_duration(text)


def test_a_unit_is_remembered_and_a_damaged_note_is_passed_over(tmp_path, monkeypatch):
    monkeypatch.setenv("RIGSENSE_CACHE", str(tmp_path))
    found = unit_lookup.look_up("mbar")
    (note,) = tmp_path.glob("*/*.json")
    note.write_text('{"unit": "mbar", "sca')
    assert unit_lookup.look_up("mbar") == found == (100, 0, {"length": -1, "mass": 1, "time": -2})
    monkeypatch.setattr(unit_lookup, "_registry", None)
    assert unit_lookup.look_up("mbar") == found
