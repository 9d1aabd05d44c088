"""The progress bar and the threads behind the commands."""

import io
import threading
from contextlib import closing

import pytest

from streamcp.cli.progress import Progress
from streamcp.cli.threads import Ahead, in_order


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_is_only_for_terminals_and_makes_way_for_notes(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setattr("streamcp.cli.progress._PATIENCE", 0)
    with Progress() as progress:
        progress.show("pump.csv", 0.5)
        progress.note("A note.")
    bar = "[############------------]  50%  pump.csv"
    assert screen.getvalue() == f"\r{bar}\r{' ' * len(bar)}\r" * terminal + "A note.\n"


def test_tasks_run_together_and_report_in_turn():
    second_done = threading.Event()

    def first():
        yield second_done.wait(60)

    def second():
        yield "second"
        second_done.set()

    assert list(in_order([first(), second()], at_once=2)) == [True, "second"]


def test_an_error_comes_after_the_items_before_it():
    def steps():
        yield 1
        raise KeyError

    items = iter(Ahead(steps(), lead=1))
    assert next(items) == 1
    with pytest.raises(KeyError):
        next(items)


def test_closing_stops_the_work():
    stopped = threading.Event()

    def endless():
        try:
            while True:
                yield 1
        finally:
            stopped.set()

    with closing(Ahead(endless(), lead=1)) as ahead:
        next(iter(ahead))
    assert stopped.wait(60)
