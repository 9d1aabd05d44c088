from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib import dates as days
from matplotlib import pyplot

from streamcp.change import Event, Regime
from streamcp.cli.main import main
from streamcp.errors import UsageError
from streamcp.views import plot
from streamcp.views.notebook import changes_table
from streamcp.views.plot import MOST_STREAMS, plot_segments, write_plot
from streamcp.views.run import Run
from tests.views.samples import (
    MARKUP,
    SENTENCE,
    awkward_sketches,
    change_at,
    dates,
    noise,
    sketch_of,
    step,
)


@pytest.fixture(autouse=True)
def no_window():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


@pytest.fixture
def drawn(monkeypatch):
    """Gives the panels of the last plot that was written, by their titles."""
    figures = []
    monkeypatch.setattr(plot, "_save", lambda figure, _: figures.append(figure))
    return lambda: {axes.get_title("left"): axes for axes in figures[-1].axes}


def shaded(axes):
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in axes.patches]


def words_in_plot(folder, sketches, **about):
    with mpl.rc_context({"svg.fonttype": "none"}):
        notes = write_plot(folder / "plot.svg", Run(sketches, "pump.csv", **about))
    return {
        text.strip() for text in ElementTree.parse(folder / "plot.svg").getroot().itertext()
    }, notes


def segments_plot(values, change, **options):
    segments = [(0, change.index, change.before), (change.index, len(values), change.after)]
    return plot_segments(values, [change], segments, **options)


def test_a_plot_names_its_streams_as_text_and_gives_each_sentence(tmp_path):
    changed = sketch_of(noise(900), [change_at(400)], dates(900), name="cost in $ per $hour")
    words, notes = words_in_plot(tmp_path, [changed, sketch_of(noise(900), name="<calm>")])
    assert words >= {"pump.csv", changed.name, "<calm>", f"1. {SENTENCE}", "No changes."}
    assert "frequency (Hz)" in words
    assert any(word.startswith("time (UTC)") for word in words)
    assert notes == []


def test_of_many_streams_it_draws_those_that_changed_and_says_so(tmp_path):
    sketches = [sketch_of([], name=f"calm {n}") for n in range(40)]
    words, notes = words_in_plot(tmp_path, [*sketches, sketch_of(noise(900), [change_at(400)])])
    assert "flow" in words
    assert sum(word.startswith("calm") for word in words) == MOST_STREAMS - 1
    assert "of 41" in notes[0]


def test_a_dead_sensor_is_drawn_among_busier_ones_and_all_panels_line_up(tmp_path, drawn):
    times = dates(900, "s")
    busy = [
        sketch_of(noise(900), [change_at(400, times)], times, name=f"busy {n}") for n in range(12)
    ]
    dead = sketch_of(noise(300), times=times[:300], name="dead")
    write_plot(tmp_path / "plot.png", Run([*busy, dead], zone="Asia/Tokyo"))
    panels = drawn()
    assert panels["dead"].get_xlim() == panels["busy 0"].get_xlim()
    assert panels["dead"].get_position().x1 == panels["busy 0"].get_position().x1
    assert panels["dead"].get_xlabel() == "time (Asia/Tokyo)   (grey: no samples)"
    assert "21:10" in [label.get_text() for label in panels["dead"].get_xticklabels()]
    assert "fell silent" in panels["dead"].texts[-1].get_text()


def test_every_incident_is_shaded_and_each_colour_is_explained(tmp_path, drawn):
    values = noise(900) + np.repeat([0, 9, 0, 0, 20, 20], 150)
    values[400:420] = np.nan
    changes = [step(150, 0, 9, interval=(140, 160)), step(300, 9, 0), step(600, 0, 20)]
    write_plot(tmp_path / "plot.png", Run([sketch_of(values, changes)]))
    assert sorted(shaded(drawn()["flow"])) == [(150, 300), (600, 899)]
    assert drawn()["flow"].get_xlabel().replace("\n", "   ").split("   ")[1:] == [
        "(bar: 95% interval)",
        "(grey: no samples)",
        "(red: incident)",
        "(yellow: incident, no return seen)",
    ]


def test_on_a_real_pump_the_closed_valve_is_shaded_and_its_clock_is_no_outage(
    tmp_path, drawn, data
):
    file, name = data / "skab/valve1/5.csv", "Volume Flow RateRMS"
    assert main(["detect", str(file), "--column", name, "--plot", str(tmp_path / "p.png")]) == 0
    closed = days.date2num(np.array(["2020-03-09T12:05:10", "2020-03-09T12:10:40"], "M8[s]"))
    assert shaded(drawn()[name])[0] == pytest.approx(closed, abs=30 / 86_400)
    assert "no samples" not in drawn()[name].get_xlabel()


def test_a_groups_bystander_is_not_said_to_have_no_changes(tmp_path):
    words, _ = words_in_plot(tmp_path, [sketch_of(noise(50))], records=[])
    assert words & {"In no incident.", "No changes."} == {"In no incident."}


def test_a_stream_that_was_too_short_to_test_is_not_called_calm(tmp_path):
    short = sketch_of(noise(5))
    short.tested = False
    words, _ = words_in_plot(tmp_path, [short])
    assert "Too short to test." in words
    assert "No changes." not in words


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sketches", [awkward_sketches(), []], ids=["awkward", "none"])
def test_any_streams_can_be_drawn_without_a_warning(tmp_path, sketches):
    write_plot(tmp_path / "plot.PNG", Run(sketches))
    assert pyplot.imread(tmp_path / "plot.PNG", "png").std() > 0


def test_an_unknown_kind_of_picture_is_refused(tmp_path):
    with pytest.raises(UsageError, match=r"\.png, \.svg"):
        write_plot(tmp_path / "plot.docx", Run([]))


def test_a_segmentation_shows_the_interval_and_each_segments_spectrum():
    series, spectra = segments_plot(noise(900), change_at(400), rate=1000).axes
    band = series.collections[0].get_paths()[0].vertices[:, 0]
    assert series.get_xlabel() == "seconds   (bar: 95% interval)"
    assert (band.min(), band.max()) == pytest.approx((0.388, 0.415))
    peaks = [line.get_xdata()[np.argmax(line.get_ydata())] for line in spectra.lines]
    assert peaks == pytest.approx([48, 61], abs=1.5)
    powers = [
        np.trapezoid(10 ** (line.get_ydata() / 10), line.get_xdata()) for line in spectra.lines
    ]
    assert powers == pytest.approx([1, 4], rel=0.01)


def test_a_figure_is_left_open_to_show_unless_it_was_saved(tmp_path):
    segments_plot(noise(900), change_at(400), path=tmp_path / "plot.pdf")
    assert (tmp_path / "plot.pdf").read_bytes().startswith(b"%PDF")
    assert pyplot.get_fignums() == []
    figure = segments_plot(noise(900), change_at(400))
    assert pyplot.get_fignums() == [figure.number]


def test_a_wild_value_does_not_flatten_the_signal_but_a_brief_change_is_shown():
    values = noise(5000)
    values[2000:2005] = -9999
    assert segments_plot(values, change_at(400)).axes[0].get_ylim()[0] > -6
    burst = change_at(2000, after=Regime(-9999, 1, (), None, None))
    assert segments_plot(values, burst).axes[0].get_ylim()[0] < -9999


def cells(html):
    rows = ElementTree.fromstring(html).iter("tr")
    return [[cell.text for cell in row] for row in rows]


def test_a_notebook_table_has_a_row_for_each_change_and_keeps_names_as_text():
    head, row = cells(changes_table([Event.of(MARKUP, change_at(400, dates(900, "s")))]))
    assert dict(zip(head, row, strict=True)) == {
        "stream": MARKUP,
        "index": "400",
        "95% interval": "388 to 415",
        "time": "2026-03-01 12:06:40+00:00",
        "what changed": SENTENCE,
        "kinds": "variance, spectrum",
        "log10 p": "-14.2",
    }


def test_a_notebook_table_leaves_out_empty_columns_and_says_when_it_is_cut_short():
    html = changes_table([change_at(400)] * 1000)
    assert cells(html)[0] == ["index", "95% interval", "what changed", "kinds", "log10 p"]
    assert (len(cells(html)), "first 200 of 1,000" in html) == (201, True)
    assert "No changes" in changes_table([])


@pytest.mark.parametrize(("count", "last"), [(12, f"12. {SENTENCE}"), (13, "... and 2 more.")])
def test_a_dozen_sentences_fit_under_a_stream(tmp_path, count, last):
    changes = [change_at(300 + 100 * n) for n in range(count)]
    words, _ = words_in_plot(tmp_path, [sketch_of(noise(2000), changes)])
    assert last in words


def test_gaps_hide_neither_a_change_nor_the_samples_between_them(tmp_path):
    values = np.where(np.arange(4000) % 8 == 5, np.nan, noise(4000))
    values[1990:2100] = np.nan
    figure = plot_segments(values, [change_at(2100)], [(0, 4000, None)])
    figure.canvas.draw()
    picture = np.asarray(figure.canvas.buffer_rgba(), int)[::-1, :, :3]
    box = figure.axes[0].bbox
    red, _, blue = picture[int(box.y0) + 2 : int(box.y1) - 6, int(box.x0) : int(box.x1)].T
    assert (blue - red > 80).any(axis=1).mean() > 0.9
    assert (red < 170).all(axis=1).any()


def test_a_spectrum_that_rests_on_a_few_samples_is_left_out(tmp_path, drawn):
    for delay, spectra in ((18, 1), (19, 2)):
        write_plot(tmp_path / "a.png", Run([sketch_of(noise(900), [change_at(400, delay=delay)])]))
        assert len(drawn()["Spectrum of each stretch"].lines) == spectra


def test_a_routine_is_not_given_the_flat_spectrum_of_white_noise(tmp_path, drawn):
    changes = [change_at(300), step(600, 0, 9, kinds=("rhythm", "level"))]
    write_plot(tmp_path / "a.png", Run([sketch_of(noise(900), changes)]))
    assert len(drawn()["Spectrum of each stretch"].lines) == 1
