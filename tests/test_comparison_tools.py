import numpy as np
import pytest

from tools import comparison_page as page
from tools import peers, table1
from tools.paper_models import MODELS
from tools.peer_detectors import CONTENDERS
from tools.segmentation_scores import covering, f1


@pytest.mark.parametrize("name", ["B", "F", "H", "I"])
def test_a_model_follows_its_recursion(name):
    shocks, values = [0, 0], [0, 0]
    rng = np.random.default_rng(0)
    for piece in MODELS[name].pieces:
        while len(values) - 2 < piece.stop:
            shock = rng.normal(scale=piece.noise)
            past = sum(c * values[-lag] for lag, c in enumerate(piece.ar, 1))
            values.append(past + shock + sum(c * shocks[-lag] for lag, c in enumerate(piece.ma, 1)))
            shocks.append(shock)
    assert MODELS[name].simulate(np.random.default_rng(0)) == pytest.approx(values[2:])


def test_scores():
    assert covering([50], [50], 100) == f1([[50]], [53]) == 1
    assert covering([50], [], 100) == 0.5
    assert covering([20], [60], 100) == pytest.approx(0.2 * 20 / 60 + 0.8 * 40 / 80)
    assert f1([[50], []], []) == pytest.approx(2 * 0.75 / 1.75)
    assert f1([[50]], [49, 51]) == pytest.approx(0.8)


def test_a_benchmark_rewrites_only_its_own_cells(tmp_path):
    path = tmp_path / "page.md"
    path.write_text("above\n<!-- t -->\n<!-- /t -->\nbelow\n")
    for cells in ({"x": "1", "y": "2"}, {"y": "3"}):
        table = page.merged(page.read_table("t", path), {"row": cells})
        page.write("t", page.markdown("name", table), path)
    assert page.read_table("t", path) == {"row": {"x": "1", "y": "3"}}
    assert path.read_text().startswith("above\n")
    assert path.read_text().endswith("below\n")


def test_a_row_far_from_the_paper_stands_out():
    table = table1.tabulate({"lrsm": {"D": [[50]], "E": [[400, 750]]}})
    assert table == {"D": {"lrsm": "1.00 (0.97)"}, "E": {"lrsm": "**1.00** (0.21)"}}


def test_losses_name_the_peers_that_are_ahead():
    cells = {"streamcp": "20", "quick": "9", "slow": "1,000", "noisy": "2†", "blind": "missed"}
    table = {name: {"step": cell} for name, cell in cells.items()}
    assert peers.losses(table, [], more_is_better=False).endswith("\n\n- step: quick")


def test_the_benchmark_measures_streamcp_and_river():
    for name in ("streamcp", "ADWIN"):
        assert float(dict(peers.delays(CONTENDERS[name], 0.03))["step 3"]) < 100


def test_long_recordings_are_timed_both_ways():
    for cells in peers.long_recordings(2000).values():
        assert list(cells) == ["`update_many`", "`segment`", "ratio"]
