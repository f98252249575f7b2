import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from pesmoc_dist.journal.passwords import redacted, without_password
from tests.journal.runs import plate, recorded


@pytest.mark.parametrize(
    ("uri", "clean"),
    [
        ("postgresql://u:se/cret@localhost/ml", "postgresql://localhost/ml"),
        (
            "postgresql://u:12/cret@localhost:5432/ml?sslmode=require",
            "postgresql://localhost:5432/ml?sslmode=require",
        ),
        ("mysql+pymysql://u@x:s?e=cr#et@[::1]/ml", "mysql+pymysql://[::1]/ml"),
        (
            "postgresql://localhost/ml?password=se@cret&sslmode=require",
            "postgresql://localhost/ml?sslmode=require",
        ),
        ("postgresql:///ml?user=me&sslpassword=cret", "postgresql:///ml?user=me"),
        ("mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3Dcret", "mssql+pyodbc:///"),
        ("https://cret@localhost/mlflow?access_token=cret", "https://localhost/mlflow"),
        ("sqlite:////home/me@work/mlflow.db", "sqlite:////home/me@work/mlflow.db"),
        ("databricks", "databricks"),
    ],
)
def test_a_uri_loses_its_password_and_nothing_else(uri, clean):
    assert without_password(uri) == clean
    assert "cret" not in redacted(f"No answer from '{uri}' today")


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text("Z1/:@?#&=% ", max_size=8), st.sampled_from(["", "?sslmode=require", "?password=Z"]))
@example("1?1=", "")
def test_no_character_in_a_password_lets_it_through(password, options):
    assert "Z" not in without_password(f"postgresql://me:{password}Z@localhost:5432/ml{options}")


def test_a_piece_of_the_password_that_an_error_quotes_is_hidden():
    assert redacted("Port 'hunter' is no number", "http://me:hunter/2@localhost") == "Port '***' is no number"


def test_a_tasks_secrets_stay_out_of_the_journal(tmp_path):
    env = {"DB": "mysql://me:se/same@localhost/parts", "API_TOKEN": "same", "OMP_NUM_THREADS": 4}
    recorded(
        tmp_path,
        1,
        plate(tasks={"solve": {"command": ["run", "--db=mysql://me:same@localhost"], "env": env}}),
    )
    journal = (tmp_path / "journal.jsonl").read_text()
    assert "same" not in journal and '"OMP_NUM_THREADS": "4"' in journal
