import re

import pytest

from buswarden.errors import InputError
from buswarden.recordings.text_file import LONGEST_LINE
from support.bench import bench_document

HEADER = "time,Spannung_ü,amps,BOX.S1.STATE,BOX.TIME\n"
BODY = "0,25.125,1234.5,1,0\n0.5,,-1500,0,0.5\n1,25.2,7,0,0.5\n"
CLEAN = HEADER + BODY
FRAMES = [
    (0, {"Spannung_ü": 25.125, "amps": 1234.5, "BOX.S1.STATE": 1, "BOX.TIME": 0}),
    (0.5, {"amps": -1500, "BOX.S1.STATE": 0, "BOX.TIME": 0.5}),
    (1, {"Spannung_ü": 25.2, "amps": 7, "BOX.S1.STATE": 0, "BOX.TIME": 0.5}),
]
CONTINENTAL = HEADER.replace(",", ";") + BODY.replace(",", ";").replace(".", ",")
SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252", "gbk")},
    "one stray byte": b"Pr\xfcfung\n" + CLEAN.encode(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned with spaces": CLEAN.replace(",,", ",-,").replace(",", "   "),
    "decimal commas": CONTINENTAL,
    "decimal commas in quotes": re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "thousands dots": CONTINENTAL.replace("1234", "1.234").replace("1500", "1.500"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("-1500", '"-1,500"'),
    "other minus": CLEAN.replace("-", "−"),
    "bracketed minus": CLEAN.replace("-1500", "(1500)"),
    "titles": 'Test of the 5" fan\nTime:,12:00\n\n' + CLEAN,
    "sep line": "sep=;\n" + CONTINENTAL,
    "units row": HEADER + "s,V,mA,1,s\n" + BODY,
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "comments and totals": CLEAN + "# done, at last\nTotal,50,1,1,\n",
    "header again": CLEAN.replace("\n1,", f"\n{HEADER}1,"),
    "cut off": CLEAN + "1.5,2",
    "case and spaces": " TIME , spannung ü,AMPS ,box_s1_state, Box.Time\n" + BODY,
    "units": "Time (s),Spannung_ü [V],amps_mA,BOX.S1.STATE (0/1),BOX.TIME (s)\n" + BODY,
    "milliseconds": CLEAN.replace("time", "time (ms)").replace("0.5", "500").replace("\n1,", "\n1000,"),
    "state words": CLEAN.replace(",1,0\n", ",Closed,0\n")
    .replace("00,0,", "00,OFF,")
    .replace("7,0", "7,false"),
    "no-value words": CLEAN.replace(",,", ",#N/A,"),
    "a note over two lines": CLEAN.replace("TIME\n", "TIME,note\n").replace("0.5\n", '0.5,"a,\nb"\n'),
}


@pytest.mark.parametrize("dialect", SAME)
def test_a_file_as_people_save_it_reads_like_the_clean_one(read, dialect):
    assert read(SAME[dialect])[0] == FRAMES


REFUSED = {
    "it is empty": "",
    "no rows of data": HEADER,
    "no samples": "time,amps\n0,\n",
    'no "time" column; its columns are "when", "amps"': "Title\nwhen,amps\n0,1\n",
    "no column matches": "time,a,b\n0,1,2\n",
    'columns 2 ("amps") and 3 ("amps") are duplicates': "time,amps,amps\n0,1,2\n",
    "two columns may be the time": "time,time,amps\n0,1,2\n",
    'line 3, column "amps": "lots" is not a number': "time,amps\n0,1\n1,lots\n",
    '"on" is not a number': "time,amps\n0,on\n",
    '"soon" is neither seconds nor a date': "time,amps\n0,1\nsoon,1\n",
    "line 2 has 3 cells, but the header has 2; if its numbers have decimal commas": "time,amps\n0,1,5\n",
    "line 2 has 3 cells, but the header has 2; give the extra cells headers": "time,amps\n0,1.5,5\n",
    "line 2: a quote is never closed": 'time,amps,note\n0,1,"a\n1,2,b\n',
    "--decimal": "time\tamps\n0\t1,234\n",
    "whether protection tripped": "time,BOX.S1.TRIP\n0,open\n",
    "line 3 starts a table with other columns": "time,amps,x\n0,1,2\ntime,x,amps\n1,2,1\n",
    "say what it counts with --time-unit": "time,amps\n200000000000,1\n",
    '"50%" is not a number': "time,amps\n0,50%\n",
    'its name must be a channel\'s: "run"': "0,1\n1,2\n",
    'no row names a channel: it has "volts"': "time,channel,value\n0,volts,1\n",
    'both "a.amps" and "b.amps" fit the channel "amps"': "time,host,name,value\n0,a,amps,1\n0,b,amps,2\n",
    'line 3, column "value": "lots" is not a number': "time,channel,value\n0,amps,1\n1,amps,lots\n",
    "line 2 is not a JSON object": '{"time": 0, "amps": 1}\n{"time": 1,\n',
    "write one object a line": '[{"time": 0, "amps": 1}]',
    "no samples below": "LabVIEW Measurement\t\nWriter_Version\t2\n",
    "damaged or cut off": b"\x1f\x8b\x08\x00",
    "a tar archive": bytes(257) + b"ustar\0",
    "not a readable Parquet file": b"PAR1\x15 and no more",
    "limit of 1,000,000 cells": "time" + "," * 1_000_001,
    "binary": bytes(range(256)),
    "not a readable xlsx": b"PK\x03\x04 and no more",
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_bad_or_ambiguous_file_is_refused_with_the_cause(read, words):
    with pytest.raises(InputError, match=rf"run\.csv: .*{re.escape(words)}"):
        read(REFUSED[words])


def test_an_endless_line_is_refused(read):
    with pytest.raises(InputError, match="line 1 is longer than the limit"):
        read("x" * (LONGEST_LINE + 1))


@pytest.mark.parametrize(("decimal", "value"), [(",", 1.234), (".", 1234)])
def test_the_decimal_mark_can_be_given(read, decimal, value):
    assert read("time\tamps\n0\t1,234\n", decimal=decimal)[0] == [(0, {"amps": value})]


def test_lenient_reading_skips_and_counts(read):
    frames, notes = read("time,amps\n0,1\n1,lots\n2,lots\nsoon,4\n", lenient=True)
    assert frames == [(0, {"amps": 1}), (1, {}), (2, {})]
    assert '2 cells without a number taken as no sample (first: "lots" at line 3, column "amps")' in notes
    assert "1 line without a time left out (first: line 5)" in notes


def test_lenient_reading_takes_longer_and_shorter_rows_but_cuts_no_decimal_comma(read):
    frames, notes = read("time,amps,BOX.S1.VIN\n0,1.5,24,7,8\n1,2\n", lenient=True)
    assert frames == [(0, {"amps": 1.5, "BOX.S1.VIN": 24}), (1, {"amps": 2})]
    assert "1 line with more cells than the header" in notes
    assert "1 line with fewer cells than the header" in notes
    with pytest.raises(InputError, match="decimal commas"):
        read("time,amps\n0,1,5\n", lenient=True)
    assert read("time,amps\n0,1,5\n", lenient=True, decimal=".")[0] == [(0, {"amps": 1})]
    assert read("time,amps\n" + "0,1\n" * 10 + "1,2,5\n", lenient=True)[0][-1] == (1, {"amps": 2})


def test_an_exact_header_wins_and_the_rest_is_reported(read):
    frames, notes = read("time,AMPS,amps (mA),amps,BOX.S1.VIN\n0,1,2,3,\n")
    assert frames == [(0, {"amps": 3})]
    assert '2 columns matching no channel: "AMPS", "amps (mA)"' in notes
    assert '3 channels with no column: "Spannung_ü", "BOX.S1.STATE", "BOX.S1.TRIP"' in notes
    assert '1 column without any sample: "BOX.S1.VIN"' in notes


def test_a_unit_wins_over_another_word_in_brackets(read):
    assert read("time,amps (raw),amps (mA)\n0,0A,2\n")[0] == [(0, {"amps": 2})]


def test_a_unit_in_the_header_converts_nothing_but_is_compared_with_the_scale(read):
    frames, notes = read("time,BOX.S1.VIN (mV),amps (mA)\n0,25000,7\n")
    assert frames == [(0, {"BOX.S1.VIN": 25000, "amps": 7})]
    assert notes.count("suggests") == 1
    assert '"BOX.S1.VIN" with scale 1; its unit suggests "scale": 0.001' in notes


@pytest.mark.parametrize(("name", "header"), [("V1-1", "V11"), ("Panel X", "Panel -X"), ("V+", "V-")])
def test_a_loose_match_keeps_signs_and_numbers_apart(read, name, header):
    document = bench_document()
    document["units"][0]["ports"]["OUT"]["sensors"]["V"] = name
    assert read(f"time,amps,{header}\n0,1,2\n", document)[0] == [(0, {"amps": 1})]
