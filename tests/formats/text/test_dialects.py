"""Random records, saved in random ways, read back as they were."""

import bz2
import csv
import gzip
import io
import tempfile

import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.records.ingesting import HEADER, flows_of, panel_of, random_records
from tradeflow.errors import InputError
from tradeflow.formats.raw import Wanted
from tradeflow.formats.text import delimited
from tradeflow.formats.text.encodings import detect
from tradeflow.formats.text.plain_lines import read_plain

ROWS = st.lists(
    st.tuples(
        st.sampled_from(["NA", "Café Ñandú", 'The "Best", Inc; Ltd', "00123", "O'Neil | Sons"]),
        st.sampled_from(["010121", "090111", "640399"]),
        st.sampled_from([("NA", "NAM"), ("Perú", "PER"), ("DEU", "DEU")]),
        st.integers(2015, 2021),
        st.integers(1, 10**10),
        st.sampled_from(["", "two\nlines", '5" pipe', "a;b,c\td", '"']),
    ),
    min_size=1,
    max_size=12,
)


@settings(max_examples=80)
@given(
    rows=ROWS,
    order=st.permutations(range(6)),
    separator=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le"]),
    marks=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ",")]),
    date=st.sampled_from(["{}", "{}-03-15 10:00:00", "15/03/{}", "{}03", "15-Mar-{}"]),
    title=st.sampled_from(["", "Exports by firm\n\n"]),
    pack=st.sampled_from([bytes, bytes, bytes, gzip.compress, bz2.compress, zstandard.compress]),
    lose_zeros=st.booleans(),
    block=st.sampled_from([60, 200, 2**20]),
)
def test_records_read_back(
    rows, order, separator, quoting, ending, encoding, marks, date, title, pack, lose_zeros, block
):
    text, expected = io.StringIO(), {}
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=ending)
    writer.writerow([[*HEADER.split(","), "remarks"][i] for i in order])
    for firm, product, (label, country), year, cents, remark in rows:
        value = f"{cents // 100:,}".replace(",", marks[0]) + f"{marks[1]}{cents % 100:02}"
        cells = [
            firm,
            product.lstrip("0") if lose_zeros else product,
            label,
            date.format(year),
            value,
            remark,
        ]
        writer.writerow([cells[i] for i in order])
        expected[firm, product, country, year] = expected.get((firm, product, country, year), 0) + cents / 100
    with tempfile.TemporaryDirectory() as folder:
        panel = panel_of(folder, pack((title + text.getvalue()).encode(encoding)), sizes=[block])
        assert panel.summary.rows_read == len(rows)
        read = flows_of(panel).set_index(HEADER.split(",")[:4])["value"].to_dict()
    assert read == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "firm,country,year,value\rA,USA,2020,1.5\rB,USA,2020,2\r",
        "sep=;\nfirm;country;year;value\nA;USA;2020;1,5\nB;USA;2020;2\n\x1a",
        "firm;country;year;value\nA;USA;2020;1,5;\nB;USA;2020;2;\n",
        "firm;country;year;value;\nA;USA;2020;1,5\nB;USA;2020;2\n",
        'firm, country, year, value\n"A", "USA", 2020, 1.5\n"B", "USA", 2020, 2\n',
        "'firm','country','year','value'\n'A','USA','2020','1.5'\n'B','USA','2020','2'\n",
        "firm  country  year  value\nA     USA      2020    1.5\nB     USA      2020      2\n",
        '"firm","country","year","value"\n"1","A","USA",2020,1.5\n"2","B","USA",2020,2\n',
        'firm;item;country;year;value\nA;"TUBO 5;USA;2020;1,5\nB;PIPE 2";USA;2020;2\n',
        "firm,country,year,Total\n,,,FOB value\nA,USA,2020,$1.50\nB,USA,2020,$2.00\n(2 rows)\n",
    ],
)
def test_other_programs_dialects(tmp_path, text):
    assert flows_of(panel_of(tmp_path, text.encode()))[["firm", "value"]].to_numpy().tolist() == [
        ["A", 1.5],
        ["B", 2],
    ]


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac_roman"])
def test_western_code_pages_are_told_apart(tmp_path, encoding):
    text = "Empresa;País;Año;Valor\nCompañía;Perú;2020;1\n"
    assert flows_of(panel_of(tmp_path, text.encode(encoding)))["firm"].tolist() == ["Compañía"]


def test_late_surprises_are_decided_and_placed_like_early_ones(tmp_path):
    early = "firm;country;year;value;note\n" + 'A;USA;2020;1.000;"x\ny"\n' + "A;USA;2020;1.000;\n" * 20_000
    panel = panel_of(tmp_path, (early + "Ñ;USA;2020;0,5;\n").encode("cp1252"), sizes=[100_000])
    assert flows_of(panel)[["firm", "value"]].to_numpy().tolist() == [["A", 20_001_000], ["Ñ", 0.5]]
    with pytest.raises(InputError, match="line 20005, column value"):
        panel_of(tmp_path, early + "B;USA;2020;0,5;\nB;USA;2020;oops;\n", sizes=[100_000])


def test_a_column_with_both_decimal_marks_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 3, column value: '2,5'.* '1.5' on line 2"):
        panel_of(tmp_path, "firm;country;year;value\nA;USA;2020;1.5\nA;USA;2020;2,5\n")


@given(
    st.lists(
        st.tuples(
            st.text("ab0é ", max_size=8), st.from_regex(r"([0-9]{1,8}(,[0-9]{0,7})?)?", fullmatch=True)
        ),
        min_size=1,
    )
)
def test_the_compiled_parser_reads_what_python_does(rows):
    block = "".join(f"{label};unread;{number}\n" for label, number in rows).encode()
    columns = read_plain(block, len(rows), ";", 3, Wanted(frozenset([0]), frozenset([2]), marks={2: ","}))
    assert columns[0].to_pylist() == [label for label, _ in rows]
    assert list(map(repr, columns[2].to_pylist())) == [
        repr(float(n.replace(",", ".") or "nan")) for _, n in rows
    ]


@pytest.mark.parametrize(
    "line", ["a;1.5", "a;1,2,3", "a;-1", "a;,", "a;" + "1" * 16, "a" * 17 + ";1", "a", "a;1;2", ""]
)
def test_the_compiled_parser_leaves_anything_unusual_to_arrow(line):
    wanted = Wanted(frozenset([0]), frozenset([1]), marks={1: ","})
    assert read_plain(f"a;1\n{line}\n".encode(), 2, ";", 2, wanted) is None


def test_a_large_file_gives_the_same_panel_by_either_parser(tmp_path, monkeypatch):
    records = random_records(3000).round(3)
    text = records.to_csv(index=False, sep=";", decimal=",") + "F1;;USA;2020;5;\n;;;;;\n"
    expected = panel_of(tmp_path, text)
    monkeypatch.setattr(delimited, "COMPILED_BYTES", 0)
    compiled = panel_of(tmp_path, text, sizes=[30_000])
    assert (compiled.fingerprint, compiled.summary) == (expected.fingerprint, expected.summary)
    with pytest.raises(InputError, match="needs a decimal point"):
        panel_of(tmp_path, text + "F1;090111;USA;2020;1.5;1\n", sizes=[30_000])


@pytest.mark.parametrize(
    "row",
    [
        b"811.222.333;Per\xc3\xba;2020;5;kg;\xff",
        "811,222,333;Perú;2\xa0020;5;kg;".encode(),
        "811 222 333;Peru\u0301;2.020;\uff15;\uff4b\uff47;".encode(),
    ],
)
def test_one_record_typed_in_other_ways_is_the_same_flow(tmp_path, row):
    text = b"firm;country;year;quantity;unit;note;value\n" + row + b";1\n"
    assert flows_of(panel_of(tmp_path, text)).to_numpy().tolist() == [["811222333", "PER", 2020, 1, 5, "kg"]]


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac_roman"])
def test_a_no_break_space_in_a_number_is_not_another_code_pages_letter(tmp_path, encoding):
    text = "firm;destination;year;value\nA;USA;2020;1\xa0000,50\n"
    assert panel_of(tmp_path, text.encode(encoding)).summary.value_used == 1000.5


@pytest.mark.parametrize(
    ("text", "page"),
    [
        ("Yıl;Değer;USD;SE;Braxol A.Ş.", "cp1254"),  # noqa: RUF001
        ("Rok;Wartość;Ogółem", "cp1250"),
        ("Año;Volumen m³;Compañía;£5", "cp1252"),
        ("Paese;Perù;PERÙ;Forlì;M³", "cp1252"),
        ("Año;España;Škoda", "cp1252"),
        ("Země;Německo;Měsíc", "cp1250"),
        ("Année;Œufs et bœuf;Société", "cp1252"),
    ],
)
def test_the_code_page_is_the_one_that_makes_letters(text, page):
    assert detect(f"{text}\n".encode(page), None).name == page
