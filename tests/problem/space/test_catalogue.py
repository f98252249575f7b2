import pickle

import numpy as np
import pytest
from openpyxl import Workbook

from pesmoc_dist.problem import Problem, ProblemError

SECTIONS = """name,area,yield,wall mm,grade
IPE 80,7.64,235,3.8,S235
007,10.3,355,,S355
#4,13.2,235,4.4,S235
"A, B",16.4,355,4.7,S355
"""


@pytest.fixture
def load(tmp_path):
    def problem(table, section=(), **config):
        if table is not None:
            (tmp_path / "parts.csv").write_text(table, encoding="utf-8")
        parameters = {"s": {"catalogue": "parts.csv", **dict(section)}, "n": {"choices": [1, 2]}}
        config |= {"parameters": parameters, "objectives": {"f": "min", **config.get("objectives", {})}}
        return Problem.from_dict(config, base=tmp_path)

    return problem


def test_a_row_gives_its_columns_to_rules_formulas_and_tasks(load, tmp_path):
    problem = load(
        SECTIONS,
        require=["s.grade == 'S355' or s.`wall mm` > 4"],
        formulas={"strength": "s.area * s.yield * n"},
        objectives={"s.area": "min"},
    )
    space = pickle.loads(pickle.dumps(problem.space))
    assert {space.decode(x)["s"] for x in space.grid()} == {"007", "#4", "A, B"}
    columns = {"s.area": 10.3, "s.yield": 355, "s.wall mm": None, "s.grade": "S355"}
    assert repr(problem.inputs({"s": "007", "n": 2})) == repr(
        {"s": "007", **columns, "n": 2, "strength": 10.3 * 355 * 2}
    )
    assert [space.coerce({"s": given, "n": 1})["s"] for given in (7, "ipe  80")] == ["007", "IPE 80"]
    assert Problem.from_dict(problem.to_dict(), base=tmp_path) == problem


def test_an_absent_row_has_no_columns(load):
    problem = load(SECTIONS, {"when": "n == 2"}, formulas={"mass": "1 + s.area"})
    design = problem.space.coerce({"n": 1})
    assert [problem.inputs(design)[name] for name in ("s", "s.area", "mass")] == [None, None, 1]
    assert problem.placeholders(design)["s.area"] == "7.64"


@pytest.mark.parametrize(
    "table",
    [
        "\ufeffname;area;mass\r\na;1,5;1.200,5\r\nb;2;3\r\n",
        "Steel sections\n# from the maker, 2020\n\nname\tarea\tmass\na\t1.5\t1200.5\n# old\nb\t2\t3",
        ',area,mass,\na,1.5,"1,200.5",\nb,2,3,\n',
        None,
    ],
)
def test_tables_as_people_save_them(load, table, tmp_path):
    book = Workbook()
    for row in [["name", "area", "mass"], ["a", 1.5, 1200.5], ["b", 2, 3]]:
        book.active.append(row)
    book.save(tmp_path / "parts.csv")
    assert load(table).space.parameters[0].row("a") == {"area": 1.5, "mass": 1200.5}


def test_every_row_has_a_place_of_its_own_and_similar_rows_are_near(load):
    rng = np.random.default_rng(0)
    sizes = np.round(10 ** np.linspace(0, 6, 300), 2).repeat(3)
    rows = [f"p{i},{size},{2.7 * size},5,{rng.integers(2)},note {i}" for i, size in enumerate(sizes)]
    space = load("\n".join(["name,size,mass,same,holes,remark", *rows])).space
    catalogue = space.parameters[0]
    assert catalogue.ordered.tolist() == [True, True, False]  # size, holes, and which of the equal rows
    np.testing.assert_allclose(catalogue.features[::3, 0], np.linspace(0, 1, 300), atol=0.01)
    assert tuple(catalogue.decode(catalogue.features)) == catalogue.choices
    snapped = space.snap(rng.uniform(-0.2, 1.2, (200, space.dim)))
    np.testing.assert_array_equal(space.encode_all([space.decode(x) for x in snapped]), snapped)


def test_one_outlier_does_not_squeeze_the_other_rows_together(load):
    table = "name,offset\n" + "".join(f"p{i},{i - 5}\n" for i in range(50)) + "huge,1e9\n"
    assert np.ptp(load(table).space.parameters[0].features[:50]) > 0.4


def test_a_slip_in_a_column_of_numbers_is_pointed_out(load, caplog):
    load("name,area,mass\na,1,1\nb,2,3\nc,3,12 kg\n")
    assert "column 'mass' is taken for text, since '12 kg' in row 4" in caplog.text
    load("name,area,price\na,1,$10\nb,2,$12\n")
    assert "column 'price' is taken for text" in caplog.text


def test_headings_between_the_rows_are_left_out_aloud(load, caplog):
    assert load("name,area\nSmall\na,1\nLarge,\nb,2\n").space.parameters[0].choices == ("a", "b")
    assert "rows with no values are left out: 2, 4" in caplog.text


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (None, "parameters.s: catalogue: parts.csv: there is no such file"),
        ("", "there is no table"),
        ("name,area\n", "no row below the header"),
        ("a,1\nb,2\n", "1 is no name for a column"),
        ("name,area\na,1\nb,2\na,3\n", "row 4: 'a' is a duplicate of row 2"),
        ("name,area\na,1\nb,2\nTotal,3\n", "row 4: 'Total' is no part"),
        (",Size,\nname,h,b\na,1,2\n", "a column has no name"),
        ("name,area,area\na,1,2\n", "'area' is a duplicate"),
        ("name,area\n,mm\na,1\n", "row 2: the first cell is empty"),
        ("name,area\na,1\nb,2,5\n", "row 3: there are more cells"),
        ('name,area\na,"1,200"\nb,2\n', "column 'area': row 2: '1,200' is ambiguous"),
        ("name,area\na,1\nb,1\n", "no column tells the rows apart"),
    ],
)
def test_refused(load, table, message):
    with pytest.raises(ProblemError, match=message):
        load(table)


def test_a_misspelt_column_is_named(load):
    with pytest.raises(ProblemError, match="Did you mean 's.area'"):
        load(SECTIONS, require=["s.aera > 9"])
