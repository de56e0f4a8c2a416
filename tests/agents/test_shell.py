import sys

import pytest

from mess_agents.shell import quote


@pytest.mark.parametrize(
    ("platform", "word", "quoted"),
    [
        ("win32", r"C:\venv\Scripts\python.exe", r"C:\venv\Scripts\python.exe"),
        ("win32", r"C:\Program Files\python.exe", r'"C:\Program Files\python.exe"'),
        ("win32", "R&D.yaml", '"R&D.yaml"'),
        ("linux", "cases/city.yaml", "cases/city.yaml"),
        ("darwin", "my $city.yaml", "'my $city.yaml'"),
    ],
)
def test_a_word_is_quoted_as_the_platforms_shell_needs(monkeypatch, platform, word, quoted):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", platform)
        found = quote(word)
    assert found == quoted
