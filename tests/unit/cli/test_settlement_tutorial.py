import re
import shutil

from tests.support.paths import ROOT

PAGE = ROOT / "docs" / "settlement.md"


def lines_of(text):
    return [" ".join(line.split()) for line in text.splitlines() if line.strip() not in ("", "…")]


def test_every_command_of_the_settlement_page_prints_what_the_page_shows(example, run):
    blocks = re.findall(r"```console\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    commands = re.split(r"^\$ ", "".join(blocks), flags=re.MULTILINE)[1:]
    assert len(commands) > 10
    for command, _, shown in (each.partition("\n") for each in commands):
        if command.startswith("cp "):
            shutil.copy(*command.split()[1:])
            continue
        printed = iter(lines_of(run(command)))
        assert [line for line in lines_of(shown) if line not in printed] == [], command
