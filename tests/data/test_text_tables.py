import numpy as np
import pandas as pd
import pytest

from symopt.data import load, read_array, stream_table
from symopt.errors import SymoptError

CLEAN = "x,y\n1,2.5\n2,-1200.25\n3,4\n"
X, Y = [1, 2, 3], [2.5, -1200.25, 4]

SAME_TABLE = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "code page": "x,y,é\n1,2.5,ü\n2,-1200.25,€\n3,4,a\n".encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "doubled cr": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "dos end mark": CLEAN + "\x1a",
    **{f"delimiter {d!r}": CLEAN.replace(",", d) for d in ("\t", ";", "|", "  ", ", ", " ; ")},
    **{f"decimal comma {d!r}": CLEAN.replace(",", d).replace(".", ",") for d in "\t; "},
    "quoted decimal comma": 'x,y\n1,"2,5"\n2,"-1200,25"\n3,4\n',
    "declared": "sep=;\nx;y\n1;2,5\n2;-1.200,25\n3;4\n",
    "grouped": 'x,y\n1,2.5\n2,"-1,200.25"\n3,4\n',
    "typography": "x;y\n１;2,5\n2;−1\u202f200,25\n3;4\n",
    "fortran": "x y\n1 0.25D+01\n2 -1200.25\n3 4.\n",
    "aligned by tabs": "x\t\ty\n1\t\t2.5\n2\t-1200.25\n3\t\t4\n",
    "quoted": '"x","y"\n"1","2.5"\n"2", "-1200.25"\n"3","4"\n',
    "padded header": CLEAN.replace("x,y", " x\xa0, y "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows": "x,y\n1,2.5,\n2,-1200.25,\n3,4,\n",
    "empty first column": ",x,y\n,1,2.5\n,2,-1200.25\n,3,4\n",
    "blank rows": "\nx,y\n\n1,2.5\n,\n2,-1200.25\n  \n3,4\n\n",
    "comments": '# a "run, 1\nx,y\n1,2.5\n#9,9\n2,-1200.25\n3,4\n# end\n',
    "comment as wide as a row": "x y\n1 2.5\n#run 2\n2 -1200.25\n3 4\n",
    "long preamble": "# remark\n" * 500 + CLEAN,
    "header in a comment": "# x y\n1 2.5\n2 -1200.25\n3 4\n",
    "title": "Results of run 7\n" + CLEAN,
    "padded title": "Results,\n,\n" + CLEAN,
    "title with a comma": "Results, May 2024\n" + CLEAN,
    "title of two words": "Measurement results\n" + CLEAN.replace(",", " "),
    "metadata": "Operator,Ann\nRate,100\n\n" + CLEAN,
    "metadata with colons": "Operator:,Ann\n" + CLEAN,
    "units": CLEAN.replace("y\n", "y\ns,[mV]\n"),
    "rule": "x    y\n---  ---\n1 2.5\n2 -1200.25\n3 4\n",
    "text and dates": "t,x,y,n\n2024-01-01 10:00,1,2.5,a b\n2024-01-02 10:00,2,-1200.25,;\n,3,4,\n",
    "quoted text": 'n,x,y\n"a,1",1,2.5\n "b,2",2,-1200.25\n"c ""3""",3,4\n',
    "dotted dates": "d;x;y\n1.2.2024;1;2,5\n2.2.2024;2;-1200,25\n3.2.2024;3;4\n",
    "cell of two lines": 'x,n,y\n1,"a\n# b, ""c""",2.5\n2,5",-1200.25\n3,,4\n',
    "last text left out": "x,y,n\n1,2.5\n2,-1200.25,check\n3,4\n",
    "hash as a value": "n,x,y\n#1,1,2.5\nb,2,-1200.25\n# no,1,1\n#3,3,4\n",
    "hash in every row": "n,x,y\n#1,1,2.5\n#2,2,-1200.25\n#3,3,4\n",
    "hash as a name": "#,x,y\n1,1,2.5\n2,2,-1200.25\n3,3,4\n",
    "hash before text columns": "#n,x,y\na,1,2.5\nb,2,-1200.25\nc,3,4\n",
    "row names of R": '"x" "y"\n"1" 1 2.5\n"2" 2 -1200.25\n"3" 3 4\n',
    "years as names": "x,y,2020\n1,2.5,0\n2,-1200.25,0\n3,4,0\n",
    "row names of R with spaces": '"x" "y"\n"a b" 1 2.5\n"c.1" 2 -1200.25\n"d e" 3 4\n',
    "dashes and an empty cell": "n,x,y\n,-,--\na,1,2.5\nb,2,-1200.25\nc,3,4\n",
    "very long quoted cell": f'x,y,n\n1,2.5,"{"a, " * 70_000}"\n2,-1200.25,b\n3,4,"c\nd"\n',
    "preamble in blocks": "Model\tA7\nMode\tfast\n\n[Data]\n" + CLEAN.replace(",", "\t"),
    "preamble with numbers": "Scan\nRange\n0,10\nGain,2\nEnd of header\n" + CLEAN,
    "labelled header": "Run 7\nStart:  b1 = 5  2\nData:  1 Response (y)\n\nData:   x   y\n"
    "  1  2.5\n  2  -1200.25\n  3  4\n",
    "repeated unused name": "n,x,y,n\na,1,2.5,a\na,2,-1200.25,a\na,3,4,a\n",
}


@pytest.mark.parametrize("kind", SAME_TABLE)
def test_tables_as_people_save_them(saved, kind):
    path = saved(SAME_TABLE[kind])
    data = load(path)
    assert (data["x"].tolist(), data["y"].tolist()) == (X, Y)
    chunks = [chunk.numbers(["y"])[0]["y"] for chunk in stream_table(path, 2)]
    assert np.concatenate(chunks).tolist() == Y


@pytest.mark.parametrize(
    ("text", "y"),
    [
        ("y\n1,5\n2,25\n", [1.5, 2.25]),
        ("y\n1,5\n2\n3,25\n", [1.5, 2, 3.25]),
        ("My title\ny\n1\n2\n", [1, 2]),
        ("x;y\n0,5;1,234\n", [1.234]),
        ("x;y\n1;1.234\n", [1.234]),
        ('y\n"1,234"\n"1,234,567"\n', [1234, 1234567]),
        ("x;y\n1;1.234\n2;1.234,5\n", [1234, 1234.5]),
        ("x,y\n1,TRUE\n2,false\n", [1, 0]),
        ("time (s)  y\n1  2\n", [2]),
        ("my id\ty\nA 1\t5\nB 2\t6\n", [5, 6]),
        ("Rate,100\nGain,2\n\nn,y\nA,5\nB,6\n", [5, 6]),
        ("".join(f"Gain{k},{k}\n" for k in range(500)) + "\nx,y,z\n" + "1,2,3\n" * 600, [2] * 600),
        ("y\n1970-01-02 12:00\n1970-01-03 06:00\n", [1.5, 2.25]),
        ("Sample name,y\nA,5\n", [5]),
    ],
    ids=lambda value: str(value)[:30],
)
def test_numbers_are_read_by_the_evidence(saved, text, y):
    assert load(saved(text))["y"].tolist() == y


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y\n1,2\n\n2,\n", "t.csv, row 4, column y: the cell is empty"),
        ("x,y\n1,NA\n2,3\n", "row 2, column y: the value is missing"),
        ("x,y\nNA,NA\n2,3\n", "row 2, column y: the value is missing"),
        ("y,x\n1,1\n#N/A,2\n", "row 3, column y: the value is missing"),
        ("y;x\n1;1\n#NV;2\n", "row 3, column y: the value is missing"),
        ("y\n1\n#N/D\n2\n", "row 3, column y: the value is missing"),
        ("y;x\n1;1\n#¡VALOR!;2\n", "row 3, column y: '#¡VALOR!' is not"),
        ("y;x\n#ЗНАЧ!;2\n1;1\n", "row 2, column y: '#ЗНАЧ!' is not"),
        ("y,x\n1,1\n#XY,2\n", "row 3, column y: '#XY' is not"),
        ("y,x\n#DIV/0!,2\n1,1\n", "row 2, column y: '#DIV/0!' is not"),
        ("y\nabc\n1\n", "row 2, column y: 'abc' is not"),
        ('y\n1\n""\n2\n', "row 3, column y: the cell is empty"),
        ("x,y\n1,1_0\n", "'1_0' is not a number"),
        ("x,y\n1,2\n2,12%\n", "'12%' is not a number"),
        ("x,y\n1,1e999\n", "not a finite number"),
        ('x,y\n1,"1,234"\n', "row 2, column y: '1,234' is ambiguous"),
        ("x;y\n1;1,234\n", "ambiguous"),
        ("x;y\n0,5;1.234\n", "ambiguous"),
        ("x,y\n1,2\n3,4,5\n6,7\n", "row 3, column y: the row has 3 cells"),
        ("x,y,z\n1,2,3\n4,6\n7,8,9\n", "row 3, column y: the row has 2 cells"),
        ("x,y\n1,5,2,5\n2,5,3,5\n", "row 1 names 2 columns, but the rows below it have 4"),
        ("x,y\n1,2\nx,y\n3,4\n", "row 3, column y: 'y' is not"),
        ("a,b\nx,y\n1,2\n", "row 1 and row 2 both look like the header"),
        ("n,y\na,1\nb,2\nTotal,3\n", "row 4, column n: 'Total' looks like a summary"),
        ('y,n\n1,"a\n2,b\n', "row 2: a quote is not closed"),
        ('y,n\n1,"a\n2,b\n3,"c\n', "row 2: a quote is not closed"),
        ("x,y\n1,2\n3\n4\n5\n", "row 3, column y: the row has 1 cell"),
        ("n,y\nA,\nB,1\n", "row 2, column y: the cell is empty"),
        ("n,y\n\nB,NA\nC,1\n", "row 3, column y: the value is missing"),
        ("y,y\n1,2\n", "2 columns are named 'y'"),
        ("1,2\n3,4\n", "no header row.*--columns"),
        ("x,y\n", "no rows"),
        ("\n", "empty"),
    ],
)
def test_doubtful_tables_get_a_message(saved, text, message):
    with pytest.raises(SymoptError, match=message):
        load(saved(text))["y"]


def test_faults_far_below_the_start_are_found(saved):
    start = "n,x,y\n" + "a,1,2\n" * 1000
    with pytest.raises(SymoptError, match="row 1002, column y: the row has 4 cells"):
        load(saved(start + "a,1,2,5\n"))["y"]
    assert load(saved(start.encode() + b"a,1,2\n" * 9000 + b"\xe9,1,2\n")).labels("n")[-1] == "é"


def test_a_legacy_code_page_is_noted(saved):
    data = load(saved("température,y\n1,2\n".encode("cp1252")))
    assert list(data) == ["température", "y"]
    assert "Windows-1252" in data.notes[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("a,b\n1,2\n3,4\n", [[1, 2], [3, 4]]),
        ("The matrix\n1 2\n3 4\n", [[1, 2], [3, 4]]),
        ("1,5;2\n3;4,5\n", [[1.5, 2], [3, 4.5]]),
        ("1,5 2,5\n3,5 4,5\n", [[1.5, 2.5], [3.5, 4.5]]),
        (",0,1\n0,1,2\n1,3,4\n", [[1, 2], [3, 4]]),
        (",0\n0,5\n1,6\n", [5, 6]),
        ('"","V1","V2"\n"1",1,2\n"2",3,4\n', [[1, 2], [3, 4]]),
        (",a,b\nu,1,2\nv,3,4\n", [[1, 2], [3, 4]]),
        ("0,1\n0.5,2\n1,3\n", [[0, 1], [0.5, 2], [1, 3]]),
        ("0\n1\n1\n", [0, 1, 1]),
        ("label\n1\n-1\n", [1, -1]),
        ("y\n1,5\n2\n3,25\n", [1.5, 2, 3.25]),
        ("0,1,2\n", [0, 1, 2]),
        ("7", [7]),
    ],
)
def test_read_array(saved, text, expected):
    array = read_array(saved(text))
    assert array.tolist() == expected
    assert array.flags.c_contiguous


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1,2\n1.5,2.5,3.5\n", "header that pandas writes"),
        ("0\n1.5\n2.5\n", "header that pandas writes"),
        (",a\n5,1\n2,3\n", "may be an index or data"),
        ("y\n1,5\n2,5\n", "two columns, or one with decimal commas"),
        ("1,5\n2,05\n", "two columns, or one"),
        ("a,b\n1,5,2,5\n", "names 2 columns"),
        ("1;2\n;\n3;4\n", "row 2: all cells are empty"),
        ('a,b\n"",""\n3,4\n', "row 2: all cells are empty"),
        ("#NV;2\n3;4\n", "row 1, column 1: the value is missing"),
        ("oops,2\n3,4\n5,6\n", "row 1, column 1: 'oops'"),
        ("nan,nan\n3,4\n5,6\n", "row 1, column 1: the value is missing"),
        ("#DIV/0!\n3\n5\n", "row 1, column 1"),
        ("12%\n3\n5\n", "row 1, column 1"),
        ("1\n1,2,3\n4,5,6\n", "row 1, column 1: the row has 1 cell"),
        ("1,2\n3\n4,5\n6,7\n", "two columns, or one"),
        ("a,b\n1,u\n2,v\n", "row 2, column b: 'u'"),
    ],
)
def test_a_doubtful_matrix_gets_a_message(saved, text, message):
    with pytest.raises(SymoptError, match=message):
        read_array(saved(text))


@pytest.mark.parametrize("seed", range(60))
def test_what_pandas_writes_is_read_exactly(saved, seed):
    random = np.random.default_rng(seed)
    rows, width = random.choice([1, 2, 5, 300]), random.integers(1, 5)
    numbers = random.normal(size=(rows, width)) * 10.0 ** random.integers(-8, 9, width)
    frame = pd.DataFrame(numbers, columns=["x", "time (s)", "a,b", "Größe"][:width])
    names = list(frame)
    if random.random() < 0.5:
        words = ["a b", "1;2", 'say "x"', "two\nlines", "", "#7", "3, 4", "a|b"]
        frame.insert(random.integers(width + 1), "note", random.choice(words, rows))
    frame.to_csv(
        "t.csv",
        sep=str(random.choice([",", ";", "\t"])),
        decimal=str(random.choice([".", ","])),
        index=random.random() < 0.5,
        encoding=str(random.choice(["utf-8", "utf-16", "cp1252"])),
    )
    data = load("t.csv")
    np.testing.assert_array_equal(np.column_stack([data[name] for name in names]), numbers)
