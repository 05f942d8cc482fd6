import os
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

from click.testing import CliRunner

from evac.cli import COMMANDS, main


def test_the_help_names_every_command_and_loads_none():
    ask = "evac.cli.main(['--help'], standalone_mode=False)"
    code = f"import sys, evac.cli; {ask}; print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert set(COMMANDS) <= set(words)
    assert not [
        w for w in words if w.startswith(("evac.commands", "numpy", "controller.a", "rich"))
    ]


def test_the_version_is_the_packages():
    assert CliRunner().invoke(main, ["--version"]).stdout == f"evac {version('evac')}\n"


def test_the_shell_completes_commands_and_options():
    def complete(line):
        asked = {"COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
        environment = os.environ | asked | {"_EVAC_COMPLETE": "bash_complete"}
        command = [sys.executable, "-c", "from evac.cli import main; main(prog_name='evac')"]
        output = subprocess.check_output(command, env=environment, text=True)
        return [line.partition(",")[2] for line in output.splitlines()]

    assert complete("evac re") == ["readiness", "restore", "reproduce"]
    assert complete("evac trigger --w") == ["--warning", "--window"]


def test_output_is_utf_8_in_any_locale(tmp_path):
    (tmp_path / "links.csv").write_text("from,to\nŁódź,Genève\n", encoding="utf-8")
    result = CliRunner(charset="latin-1").invoke(main, ["import", str(tmp_path / "links.csv")])
    assert "[Łódź, Genève]".encode() in result.stdout_bytes


def test_output_to_a_full_disk_fails_with_the_cause():
    with Path("/dev/full").open("w") as full:
        command = [sys.executable, "-m", "evac", "schema"]
        result = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, check=False)
    assert result.returncode == 1
    assert result.stderr == b"Error: cannot write: No space left on device\n"
