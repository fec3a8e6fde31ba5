"""What a terminal and a pipe are sent."""

import sys

from slabserve.commands.output import tell


def test_prose_is_wrapped_between_words_on_a_terminal_only(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "20")
    tell("one of: mean_texture, worst-case")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    tell("one of: mean_texture, worst-case")
    piped, *shown = capsys.readouterr().out.splitlines()
    assert piped == "one of: mean_texture, worst-case"
    assert shown == ["one of:", "  mean_texture,", "  worst-case"]
