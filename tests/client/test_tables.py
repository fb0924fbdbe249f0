"""CSV files, lists of taps and .coe files."""

import pytest

from beamwright.client import FileError, read_design, read_spec

WEIGHTS = "index,amplitude,phase_deg\n0,0.5,-12.25\n1,1,180\n2,0.125,1.5\n"
TAPS = [-0.03, 0.25, 0.5, 0.25, -0.03]


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def weights_of(path):
    [beam] = read_design(path).array.beams
    return [(weight.amplitude, weight.phase_deg) for weight in beam.weights]


SAME_WEIGHTS = {
    "clean": WEIGHTS,
    "byte-order mark and CRLF": WEIGHTS.replace("\n", "\r\n").encode("utf-8-sig"),
    "Excel's Unicode text": WEIGHTS.replace(",", "\t").encode("utf-16"),
    "semicolons and decimal commas": WEIGHTS.replace(",", ";").replace(".", ","),
    "quoted decimal commas": 'amplitude,phase\n"0,5","-12,25"\n1,180\n"0,125","1,5"\n',
    "spaces": WEIGHTS.replace(",", "   "),
    "title and empty rows": "Amplitude and phase\nDate,2024-05-01\n\n" + WEIGHTS + "\n,,\n",
    "words": WEIGHTS.replace("index,amplitude,phase_deg", "Element, Magnitude, Phase (°)"),
    "code page": WEIGHTS.replace("phase_deg", "Phase [°]").encode("cp1252"),
    "row of units": WEIGHTS.replace("phase_deg\n", "phase\n-,linear,deg\n"),
    "header in a comment": "# " + WEIGHTS + "# measured twice\n",
    "sorted, from 1": "phase_deg,amplitude,channel\n1.5,0.125,3\n-12.25,0.5,1\n180,1,2\n",
    "notes": WEIGHTS.replace("phase_deg", "phase_deg,note").replace("180", "180,centre"),
}


@pytest.mark.parametrize("form", SAME_WEIGHTS)
def test_weights_read_the_same_however_they_were_saved(write, form):
    assert weights_of(write(SAME_WEIGHTS[form])) == [(0.5, -12.25), (1, 180), (0.125, 1.5)]


@pytest.mark.parametrize("text", ["re,im\n0,0.1", "Amplitude (dB),Phase (rad)\n-20,1.5707963268"])
def test_a_weight_may_be_given_in_another_form(write, text):
    assert weights_of(write(text)) == [pytest.approx((0.1, 90))]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (WEIGHTS.replace("phase_deg", "phse_deg"), 1, "did you mean 'phase_deg'?"),
        (WEIGHTS.replace("phase_deg", "angle"), 1, "unknown column 'angle'"),
        (WEIGHTS.replace("index", "x (mm)"), 1, "is in 'mm'"),
        (WEIGHTS.replace("index", "Amp"), 1, "one column twice"),
        (WEIGHTS.replace(".", ","), 2, "separate the cells by semicolons"),
        (WEIGHTS.replace("0.5", "#DIV/0!"), 2, "found '#DIV/0!'"),
        (WEIGHTS.replace("0.5", ""), 2, "found no value"),
        (WEIGHTS.replace("2,0.125", "3,0.125"), 4, "numbered 3 where 2 is due"),
        (WEIGHTS + "Total,1.625,169.25\n", 5, "a row of totals"),
        ("amplitude;phase\n0,5;1.000\n", 2, "use one decimal mark"),
        ('amplitude,phase\n"1,000",0\n', 2, "1,000 is ambiguous"),
        ("amplitude,phase\n", 1, "no rows"),
        ("beam,x,amplitude\na,0,1\nb,1,1\n", 3, "other positions"),
        ("1,5\n2,5\n", 1, "one number or two?"),
        ("0,0.5\n1,0.25\n2,0.5\n", 1, "several columns and no header"),
        ("0.5\nn/a\n0.5\n", 2, "found 'n/a'"),
        ("0.5\n#REF!\n0.5\n", 2, "found '#REF!'"),
        ("NaN\n0.5\n", 1, "found 'NaN'"),
        ("0.5,,0.25,0.5", 1, "found no value"),
        ("radix=16; coefdata=7FC,008;", 1, "add 'coefficient_width"),
        ("radix=2; coefdata=12;", 1, "not a number of radix 2"),
        ("array:\n  beams: []\n", 1, "'design' is missing"),
    ],
)
def test_an_ambiguous_or_broken_file_is_refused_with_its_cause(write, text, line, cause):
    with pytest.raises(FileError) as caught:
        read_design(write(text))
    assert cause in caught.value.message
    assert caught.value.line == line


def test_a_table_may_hold_positions_codes_and_several_beams(write):
    header = "beam,index,channel,x,amplitude,phase_code\n"
    rows = "1,0,2,-1,0.3,5\n1,1,7,1,0.4,6\n0,0,2,-1,0.1,3\n0,1,7,1,0.2,4\n"
    array = read_design(write(header + rows)).array
    assert [position.x for position in array.positions] == [-1, 1]
    assert array.channels == [2, 7]
    assert [[w.amplitude for w in beam.weights] for beam in array.beams] == [[0.1, 0.2], [0.3, 0.4]]
    assert [list(beam.phase_codes) for beam in array.beams] == [[3, 4], [5, 6]]


SAME_TAPS = {
    "one a line": "-0.03\n0.25\n0.5\n0.25\n-0.03\n",
    "decimal commas": "-0,03\n0,25\n0,5\n0,25\n-0,03",
    "title": "Filter taps\n-0.03\n0.25\n0.5\n0.25\n-0.03\n",
    "one line": "-0.03,0.25,0.5,0.25,-3e-2",
    "semicolons": "-0,03; 0,25; 0,5; 0,25; -0,03",
    "title and comments": "Low-pass, version 2\n\n-0.03 0.25 0.5  % centre\n0.25 -0.03\n",
    "JSON": "[\n  -0.03,\n  0.25,\n  0.5,\n  0.25,\n  -0.03\n]",
    "MATLAB": "b = [-0.03, 0.25, 0.5, 0.25, -0.03];",
    "C": "const double taps[5] = {\n  -0.03, 0.25, 0.5,\n  0.25, -0.03,\n};",
    "CSV": "sep=;\nn;Coefficient\n4;-0,03\n0;-0,03\n1;0,25\n2;0,5\n3;0,25\n",
    "coe": "; coefdata=1;\nRadix = 10; decimal\nCoefData = -0.03, 0.25,\n0.5 0.25,\n-0.03\n;\n",
}


@pytest.mark.parametrize("form", SAME_TAPS)
def test_taps_read_the_same_however_they_were_written(write, form):
    assert read_design(write(SAME_TAPS[form], "taps.txt")).filter.taps == TAPS


@pytest.mark.parametrize(
    "text",
    [
        "-4 37 -4",
        "radix=10; coefdata=-4,37,-4;",
        "radix=16;\ncoefdata=FFC,025,FFC;",
        "radix=16;\ncoefficient_width=11;\ncoefdata=7FC,025,7FC;",
        "radix=2;\ncoefdata=1111100,0100101,1111100;",
    ],
)
def test_whole_taps_are_integer_taps(write, text):
    design = read_design(write(text, "taps.txt")).filter
    assert (design.integer_taps, design.fraction_bits) == ([-4, 37, -4], 0)


def test_an_exported_table_keeps_its_fraction_bits(write):
    design = read_design(
        write("index,tap,integer_tap,fraction_bits\n0,0.5,4,3\n1,-1,-8,3\n")
    ).filter
    assert (design.taps, design.integer_taps, design.fraction_bits) == ([0.5, -1], [4, -8], 3)


def test_a_result_may_have_keys_of_its_own_beside_the_design(write):
    text = '{"mine": [NaN], "design": {"filter": {"taps": [0.5]}}}'
    assert read_design(write(text, "result.json")).filter.taps == [0.5]
    with pytest.raises(FileError, match="did you mean 'taps'"):
        read_design(write(text.replace("taps", "tabs"), "result.json"))


HEAL = """\
heal:
  geometry: {positions: array.csv}
  weights: array.csv
  faults: faults.txt
  element: {table: element.csv}
  hardware: {calibration: offsets.csv, attenuator: {bit_weights_db: bits.txt}}
"""


def test_any_list_of_a_spec_may_be_a_file_beside_it(write):
    write("x;Amplitude;Phase\n-0,25;1;0\n0,25;0,5;90\n", "array.csv")
    write("1\n", "faults.txt")
    write("Theta (deg),Gain (dBi)\n0,6\n90,-20\n", "element.csv")
    write("Element,Gain (dB),Phase (deg)\n2,-0.5,3\n1,0.25,-4\n", "offsets.csv")
    write("2 4 8 8", "bits.txt")
    heal = read_spec(write(HEAL, "spec.yaml")).heal
    assert [position.x for position in heal.geometry.positions] == [-0.25, 0.25]
    assert [(w.amplitude, w.phase_deg) for w in heal.weights] == [(1, 0), (0.5, 90)]
    assert [fault.index for fault in heal.faults] == [1]
    assert [(row.theta_deg, row.gain_db) for row in heal.element.table] == [(0, 6), (90, -20)]
    assert [(c.gain_db, c.phase_deg) for c in heal.hardware.calibration] == [(0.25, -4), (-0.5, 3)]
    assert heal.hardware.attenuator.bit_weights_db == [2, 4, 8, 8]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gain,phase\n1,0\n", "'gain' has no unit; give it as 'gain_db'"),
        ("amplitude,phase\n1,0\n", "unknown column 'amplitude'"),
        ("0,0.5,3\n1,0.2,4\n", "found no header"),
        ("0.5\n0.2\n", "found no header"),
    ],
)
def test_a_calibration_is_never_guessed_at(write, text, cause):
    write(text, "offsets.csv")
    with pytest.raises(FileError, match=cause):
        read_spec(write("heal: {hardware: {calibration: offsets.csv}}", "spec.yaml"))
