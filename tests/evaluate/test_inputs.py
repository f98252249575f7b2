"""What a trial starts with, what counts as its own, and what it keeps."""

import json
import shutil

import pytest

from pesmoc_dist.evaluate.inputs import Inputs


def sh(script):
    return ["sh", "-c", script]


def test_templates_keep_their_bytes_and_mode_and_files_stay_as_they_are(project):
    content = b"* 5 \xb5m\r\nW={x}\r\n"
    for name in ("in/deck", "copy"):
        project.write(name, "").write_bytes(content)
    (project.folder / "in/deck").chmod(0o755)
    task = {"command": ["true"], "templates": ["in/deck"], "files": ["copy"]}
    project.define({"t": task}, parameters={"x": {"low": 0, "high": 9, "type": "int", "format": "02d"}})
    project.run("t", x=2)
    trial = project.request.folder
    assert (trial / "in/deck").read_bytes() == content.replace(b"{x}", b"02")
    assert (trial / "in/deck").stat().st_mode & 0o111
    assert (trial / "copy").read_bytes() == content
    assert json.loads((trial / "params.json").read_text()) == {"x": 2}


def test_wildcards_choose_files_and_a_template_among_them_is_filled(project):
    for name in ("a.inp", "deck.inp", "b.txt", "lib/deep/c.mat", "odd[1].dat"):
        project.write(name, "y = {x}")
    files = ["*.inp", "**/*.mat", "odd[1].dat"]
    assert project.once(command=["cat", "deck.inp"], files=files, templates=["deck.inp"]).results == {"y": 2}
    assert project.left() == {"a.inp", "deck.inp", "lib/deep/c.mat", "odd[1].dat"}


@pytest.mark.parametrize("files", [["."], ["*"], ["**"], ["sim.sh", "lib", "runs"]])
def test_the_whole_project_can_be_listed_without_its_runs(project, files):
    for name in ("sim.sh", "lib/a", "mlflow.db", "stdout.log", "venv/pyvenv.cfg", "runs/old/journal.jsonl"):
        project.write(name, "echo y = 1")
    (project.folder / "lib/loop").symlink_to(".")
    for _ in range(2):
        assert project.once(command=["sh", "sim.sh"], files=files).results == {"y": 1}
        assert project.left() == {"sim.sh", "lib/a"}


def test_a_results_json_that_was_copied_in_is_not_the_result(project):
    project.write("results.json", '{"y": 9}')
    outcome = project.once(command=["true"], files=["."])
    assert outcome.results == {}
    assert "copied in" in outcome.warnings[0]
    assert project.once(command=["echo", "y = 1"], files=["."]).results == {"y": 1}
    assert project.once(command=sh("""printf '{"y": 9}' >results.json"""), files=["."]).results == {"y": 9}


@pytest.mark.parametrize("key", ["files", "links", "templates"])
def test_a_rule_does_not_read_an_input(project, key):
    project.write("old/polar", "y\n9\n")
    read = {"y": {"file": "old/polar", "column": "y"}}
    outcome = project.once(command=["true"], read=read, **{key: ["old" if key == "links" else "old/polar"]})
    assert "this trial did not write it" in outcome.error


def test_of_a_file_that_a_solver_appends_to_only_the_new_rows_count(project):
    project.write("polar", "y\n9\n")
    task = {"files": ["polar"], "read": {"y": {"file": "polar", "column": "y", "take": "max"}}}
    outcome = project.once(command=sh("echo 3 >>polar"), **task)
    assert (outcome.results, outcome.sources) == ({"y": 3}, {"y": "polar, line 3, column 'y'"})
    assert "in what this trial added" in project.once(command=sh("echo diverged >>polar"), **task).error


def test_a_read_function_gets_the_folder_but_not_an_old_file(project):
    project.write("post.py", "def read(folder): return {'y': float((folder / 'out').read_text()), 'n': 1}")
    project.write("out", "9")
    task = {"files": ["out"], "read": "post.py:read"}
    assert project.once(command=sh("echo {x} >out"), **task).results == {"y": 2, "n": 1}
    assert "this trial did not write" in project.once(command=["true"], **task).error
    assert project.once(command=sh("echo no >out"), **task).error.startswith("read: ValueError")


def test_links_take_no_room_and_keep_never_follows_them(project):
    project.write("tables/big", "y = 4")
    assert project.once(command=["cat", "tables/big"], links=["tables"]).results == {"y": 4}
    assert (project.request.folder / "tables").is_symlink()
    project.once(command=["cat", "tables/big"], links=["tables"], keep=[])
    assert project.left() == set()
    assert (project.folder / "tables/big").exists()


def test_a_linked_file_that_outputs_are_read_from_is_copied_instead(project):
    old = project.write("results.json", '{"y": 9}')
    project.write("tables/big", "")
    assert project.once(command=sh("""echo '{"y": 1}' >results.json"""), links=["**"]).results == {"y": 1}
    assert old.read_text() == '{"y": 9}'


def test_a_template_within_a_linked_folder_leaves_the_original_alone(project):
    deck = project.write("case/deck", "y = {x}")
    project.write("case/mesh", "")
    assert project.once(command=["cat", "case/deck"], links=["case"], templates=["case/deck"]).results == {
        "y": 2
    }
    assert deck.read_text() == "y = {x}"
    assert (project.request.folder / "case/mesh").is_symlink()


def test_a_successful_trial_keeps_what_is_asked_and_a_failed_one_everything(project):
    make = "mkdir -p plots tmp/deep; touch a.dat b.frd plots/p tmp/deep/c.dat tmp/d;"
    keep = ["*.dat", "plots/"]
    project.once(command=sh(f"{make} echo y = 1"), keep=keep)
    assert project.left() == {"a.dat", "plots/p", "tmp/deep/c.dat"}
    for ending in ("echo y = 1; exit 1", "echo y = nan", "true"):
        project.once(command=sh(f"{make} {ending}"), keep=keep)
        assert len(project.left()) == 5


def test_a_task_starts_with_what_those_before_it_made(project):
    project.write("geo", "{x}")
    project.write("mesh.inp", "stale")
    project.write("big", "")
    mesh = {"command": sh("cp geo mesh.inp; ln -s mesh.inp alias"), "templates": ["geo"], "files": ["big"]}
    solve = {"after": "mesh", "command": sh("cp mesh.inp field; echo 7 >>mesh.inp"), "files": ["*.inp"]}
    post = {
        "after": "solve",
        "command": sh("echo y = $(cat field); echo both = $(cat alias)"),
        "outputs": ["y"],
    }
    project.define({"mesh": mesh | {"keep": []}, "solve": solve | {"keep": []}, "post": post})
    folders = []
    for task in ("mesh", "solve", "post"):
        outcome = project.run(task, upstream=folders)
        folders.append(project.request.folder)
    assert outcome.results == {"y": 2, "both": 2.07}
    assert (folders[0] / "mesh.inp").read_text() == "2.0"
    assert not (folders[0] / "big").exists()

    shutil.rmtree(folders[0])
    outcome = project.run("solve", upstream=folders[:1])
    assert outcome.lost
    assert str(folders[0]) in outcome.error


def test_a_script_keeps_its_variables_and_never_gets_a_shifted_field(project):
    project.write("run", '# CARD    {x}\nx=$(echo {x})\necho "y = ${x}"')
    task = {"command": ["sh", "run"], "templates": ["run"]}
    project.define({"t": task}, parameters={"x": {"low": 0, "high": 9, "format": "5.2f"}})
    assert project.run("t", x=7.25).results == {"y": 7.25}
    outcome = project.run("t", x=123456.0)
    assert outcome.lost and not outcome.results
    assert "run: {x} can be '123456.00', which takes 9 characters, and its width is 5" in outcome.error


def test_a_value_is_shortened_only_in_a_field(project):
    project.write("run", "set -- $1    {x}\nfree={x}\necho argument = $1\necho y = $2\necho free = $free")
    task = {"command": ["sh", "run", "{x}"], "templates": ["run"]}
    project.define({"t": task}, parameters={"x": {"low": 0, "high": 200, "format": "5.2f"}})
    assert project.run("t", x=123.46).results == {"y": 123.5, "argument": 123.46, "free": 123.46}


def test_a_folder_of_templates_is_filled_but_for_its_binary_files_and_links(project):
    binary = b"\x89\x00\x01{x}\r\n"
    project.write("case/system/dict", "a {x}; b ${x};")
    project.write("case/mesh/points", "{x}")
    project.write("case/as_it_is", "{x}")
    project.write("decks/one.in", "{x}")
    (project.folder / "case/empty").mkdir()
    (project.folder / "case/shape.stl").write_bytes(binary)
    (project.folder / "case/latin").write_bytes(b"\xb5 {x}")
    lists = {"templates": ["case", "decks/*.in"], "links": ["case/mesh"], "files": ["case/as_it_is"]}
    assert project.once(command=["echo", "y = 1"], **lists).error is None
    case = project.request.folder / "case"
    names = ["system/dict", "../decks/one.in", "latin", "shape.stl", "as_it_is", "mesh/points"]
    expected = [b"a 2.0; b ${x};", b"2.0", b"\xb5 2.0", binary, b"{x}", b"{x}"]
    assert [(case / name).read_bytes() for name in names] == expected
    assert (case / "empty").is_dir() and (case / "mesh").is_symlink()


def test_a_stale_file_in_a_folder_of_templates_does_not_hide_what_an_earlier_task_made(project):
    project.write("case/mesh", "y = -1\n")
    project.write("case/dict", "n = {n}\n")
    mesh = {"command": ["sh", "-c", "echo y = {x} > case/mesh"], "templates": ["case"], "constants": {"n": 1}}
    solve = mesh | {"command": ["cat", "case/mesh", "case/dict"], "constants": {"n": 5}, "after": "mesh"}
    project.define({"mesh": mesh, "solve": solve})
    project.run("mesh")
    assert project.run("solve", upstream=[project.request.folder]).results["y"] == 2
    assert (project.request.folder / "case/dict").read_text() == "n = 5\n"


def test_a_wildcard_reads_the_last_file_that_the_trial_wrote_and_pictures_are_kept(project):
    project.write("post/99/out", "1 -1\n")
    script = "for t in 9 10 0.5; do mkdir post/$t; echo 1 $t > post/$t/out; done; touch a.png"
    read = {"y": {"file": "post/*/out", "column": 2}}
    outcome = project.once(command=["sh", "-c", script], files=["post"], read=read, keep=[], pictures="*.png")
    assert outcome.results == {"y": 10} and outcome.sources["y"].startswith("post/10/out")
    assert project.left() == {"a.png"}
    assert "was copied in" in project.once(command=["true"], files=["post"], read=read).error
    assert "post/*/out: there is no such file" in project.once(command=["true"], read=read).error


def test_what_is_named_under_files_or_links_is_no_template_and_a_stale_picture_is_not_the_trials(project):
    for name in ("a.sh", "helper.sh", "case/mesh/points", "case/old.png", "case/filled.png"):
        project.write(name, "{x}" * (name != "case/old.png"))
    lists = {"templates": ["*.sh", "case/*"], "files": ["helper.sh"], "links": ["case/mesh"]}
    project.once(command=["touch", "new.png"], pictures="**/*.png", **lists)
    folder = project.request.folder
    assert [(folder / name).read_text() for name in ("a.sh", "helper.sh")] == ["2.0", "{x}"]
    assert (folder / "case/mesh").is_symlink()
    (folder / "case/old.png").touch()  # as on the way back from another node
    assert Inputs(folder).pictures(["**/*.png"]) == ["case/filled.png", "new.png"]
