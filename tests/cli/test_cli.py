"""The command line, on a directory, on ArangoDB and through a service."""

import json
import os
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

import civic
from civic.cli.main import civic as commands
from tests.support.service import environment


def test_a_session_with_every_verb(cli, where, tmp_path):
    place, settings = where

    def civic(*arguments, **options):
        return cli(settings, *arguments, **options)

    def people(*arguments):
        return {document["_key"]: document.get("age") for document in civic("show", "people", "--json", *arguments)}

    sync = ("import", "-", "--collection", "people", "--key", "id", "--sync")
    assert "Commit 1: 2 created" in civic(
        *sync, "-m", "Früh", "--author", "hr", "--time", "2020-01-01", input="id,age\nada,36\nbob,20\n"
    )
    civic("tag", "v1")
    assert "1 updated, 1 deleted" in civic(*sync, input="id,age\nada,37\n")
    assert people("--as-of", "2020-06-01") == {"ada": 36, "bob": 20}
    first = civic("log", "--json")[-1]
    heading = f"commit 1 (tag: v1) [import]\nHash:   {first['hash']}\nAuthor: hr\nDate:   2020-01-01T00:00:00.000000Z"
    assert f"{heading}\nMade:   {first['recorded']}\n\n    Früh" in civic("log")
    assert [event["event"] for event in civic("log", "people/bob", "--json")] == ["deleted", "created"]
    assert "updated   people/ada\n  - /age: 36\n  + /age: 37\n" in civic("diff", "v1..HEAD")
    assert civic("blame", "people/ada", "--json")["/id"]["author"] == "hr"
    assert (
        civic("query", "FOR p IN people FILTER p.age > @n RETURN p.id", "--bind", "n=21", "--as-of", "v1") == '"ada"\n'
    )

    assert civic("restore", "people/b*") == "restored  people/bob\n"
    undo = json.dumps(civic("diff", "v1", "--reverse", "--json"))
    assert "would change" in civic("patch", "-", "--dry-run", input=undo)
    civic("patch", "-", input=undo)
    assert "conflict" in civic("patch", "-", input=undo, ok=False)
    civic("revert", "HEAD")
    assert people() == {"ada": 37, "bob": 20}
    civic("patch", "--to", "v1", "--path", "people")

    draft = place.name("draft")
    civic("fork", draft)
    civic(*sync, "--database", draft, input="id,age\nada,36\nbob,21\n")
    civic("merge", draft)
    place.put_directly("people/cy", {"age": 1})
    assert "created   people/cy" in civic("status")
    assert civic("commit", "--json")["created"] == 1
    assert people() == {"ada": 36, "bob": 21, "cy": 1}

    assert "nothing was erased" in civic("purge", "people/cy", ok=False)
    civic("purge", "people/cy", "--delete-live", input="y\n")
    civic("dump", "all.jsonl.gz")
    civic("load", "all.jsonl.gz", "--database", place.name("copy"))
    assert civic("log", "--json", "--database", place.name("copy")) == civic("log", "--json")
    assert "Sound" in civic("verify", "--database", place.name("copy"), "--expect", first["hash"])
    assert "problem" in civic("verify", "--expect", "0" * 64, ok=False)
    assert [json.loads(line)["age"] for line in civic("export", "--as-of", "v1").splitlines()] == [36, 20]
    assert "admin on every database" in civic("user", "add", "root", input="a password\n")


def test_mistakes_get_one_clear_line(cli, embedded, tmp_path):
    assert "there is no database" in cli({}, "log", ok=False)
    assert not (tmp_path / "civic-data").exists()
    cli(embedded.settings, "import", "-", "--collection", "things", input="[]")
    for arguments, cause in [
        (["show", "--as-of", "v9"], "no tag 'v9'"),
        (["query", "RETRUN 1"], "position 1:1"),
        (["import", "absent.csv", "--collection", "things"], "cannot read absent.csv"),
        (["log", "--lmit", "1"], "--limit"),
        (["export", "no/such/folder.csv"], "cannot write"),
        (["log", "--config", "absent.toml"], "absent.toml"),
        (["serve", "--port", "many"], "bad port"),
    ]:
        error = cli(embedded.settings, *arguments, ok=False)
        assert cause in error and error.count("\n") == 1


def test_settings_come_from_flags_then_variables_then_a_file(cli, tmp_path):
    (tmp_path / "civic.toml").write_text('\ufeffdata = "from-file"\n')
    load = ("import", "-", "--collection", "things", "--config", "civic.toml")
    cli({}, *load, input="[]")
    cli({"data": "from-variable"}, *load, input="[]")
    cli({"data": "unused"}, *load, "--data", "from-flag", input="[]")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["civic.toml", "from-file", "from-flag", "from-variable"]


def test_users_text_cannot_drive_the_terminal_and_a_closed_pipe_is_quiet(cli, embedded):
    rows = json.dumps([{"text": "\x1b[2J\x9b" + "x" * 200}] * 2000)
    cli(embedded.settings, "import", "-", "--collection", "things", "-m", "\x1b]0;title\x07", input=rows)
    assert not {"\x1b", "\x9b", "\x07"} & set(cli(embedded.settings, "log") + cli(embedded.settings, "show", "-n", "1"))
    for command in ("show", "export"):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        process = subprocess.Popen(
            [sys.executable, "-m", "civic", command], env=environment(embedded.settings), **pipes
        )
        process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
        process.wait()


def test_help_needs_none_of_the_library_and_has_examples():
    script = "import sys, civic.cli.main; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert not loaded & {"litestar", "lark", "arango", "rich", "requests", "sqlalchemy", "yaml", "civic.history"}
    assert [name for name, command in commands.commands.items() if f"civic {name}" not in command.help] == []


@pytest.mark.parametrize("remote", [False, True])
def test_what_could_mislead_gets_a_notice(embedded, serve, remote):
    def printed(*arguments, rows=""):
        command = [sys.executable, "-m", "civic", *arguments]
        result = subprocess.run(command, env=environment(settings), input=rows, text=True, capture_output=True)
        return result.stdout + result.stderr

    settings = {"url": serve(embedded).url} if remote else embedded.settings
    dated = ("import", "-", "--time", "2020-01-01", "--collection")
    assert "note" not in printed(*dated, "users", rows='{"_key": "a"}')
    assert "a read at 2020-01-01 does not see it" in printed(*dated, "groups", rows='{"_key": "a"}')
    assert "note: no document in the history matches /c/user" in printed("log", "user")
    assert "note: division by zero" in printed("query", "RETURN 1/0")
    assert "Author: " in printed("log")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a terminal")
def test_users_text_cannot_drive_a_terminal(embedded, tmp_path):
    nasty = "\x1b]0;title\x07\x9b2J\u202e\r"
    with civic.open(embedded.location, jobs=False) as db:
        db.put("c\x9b2J", [{"_key": "a", nasty: nasty}], author=nasty, message=nasty)
        db.put("e\uffff", [{"_key": "1", "_from": "c\x9b2J/a", "_to": "gone\ufffe/b"}], edge=True)
        db.at().export(tmp_path / "all.graphml")
    assert len(ElementTree.parse(tmp_path / "all.graphml").findall(".//{*}node")) == 2
    for command in ("log /", "show --json", "export", "export --format csv", "export --format graphml", "dump"):
        terminal, side = os.openpty()
        arguments = [sys.executable, "-m", "civic", *command.split()]
        subprocess.run(arguments, env=environment(embedded.settings), stdout=side, check=True)
        shown = re.sub(r"\x1b\[\d*m|\r\n", "", os.read(terminal, 1 << 16).decode())  # its own colours and line ends
        os.close(terminal)
        os.close(side)
        assert "\\u009b2J" in shown and not re.search("[\x1b\x07\x9b\u202e\r]", shown), command


def test_prune_asks_first(embedded, cli):
    for turn in range(3):
        cli(embedded.settings, "import", "-", "--collection", "c", input=f'{{"_key": "a", "n": {turn}}}')
    assert "nothing was erased" in cli(embedded.settings, "prune", "--before", "HEAD", input="n", ok=False)
    assert "2 events before commit 3 forgotten" in cli(embedded.settings, "prune", "--before", "HEAD", input="y")
    assert "oldest left is commit 3" in cli(embedded.settings, "show", "--as-of", "2", ok=False)
    assert cli(embedded.settings, "audit", "--json")[0]["by"].startswith("local:")


def test_databases_are_created_listed_and_dropped(cli, where):
    place, settings = where
    name = place.name("shop")
    assert cli(settings, "database", "create", name, "--json") == {"name": name}
    assert "duplicate" in cli(settings, "database", "create", name, ok=False)
    assert "nothing was erased" in cli(settings, "database", "drop", name, input="no\n", ok=False)
    assert name in cli(settings, "database", "list").splitlines()
    assert cli(settings, "database", "drop", name, input="y\n") == f"Dropped {name}.\n"
    assert name not in cli(settings, "database", "list", "--json")
    assert name in cli(settings, "database", "drop", name, ok=False)
    assert "cannot be dropped" in cli(settings, "database", "drop", "_system", "--yes", ok=False)


def test_a_branch_has_its_origins_tags(cli, where):
    place, settings = where
    name = place.name("b")
    cli(settings, "import", "-", "--collection", "v", input="_key,n\na,1\n")
    cli(settings, "tag", "v1", "-m", "First\nof all")
    assert cli(settings, "branch", "--json") == []
    assert cli(settings, "branch", name) == f"Branched at commit 1. Use it with --database {name}\n"
    assert cli(settings, "tag", "--database", name) == "     1  v1  First\n"
    cli(settings, "fork", place.name("f"))
    assert cli(settings, "branch") == f"{name}: 0 ahead, 0 behind\n"
