"""The simulated models of Ma, Grant and Sofronov, and the results they published for them."""

from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter, lfiltic


class Piece(NamedTuple):
    """An ARMA process that lasts up to sample `stop`, counting from 1."""

    stop: int
    ar: tuple[float, ...] = ()
    ma: tuple[float, ...] = ()
    noise: float = 1.0


class Model(NamedTuple):
    """`published` is Table 1's share of runs with the right count, for each of `PUBLISHED`."""

    published: tuple[float, float, float, float]
    pieces: list[Piece]

    @property
    def changes(self) -> list[int]:
        return [piece.stop for piece in self.pieces[:-1]]

    def simulate(self, rng: np.random.Generator, restart: bool = False) -> np.ndarray:
        """One series. Each piece carries on from the one before, or with `restart`, from rest."""
        values, shocks = np.zeros(0), np.zeros(0)
        for piece in self.pieces:
            fresh = rng.normal(scale=piece.noise, size=piece.stop - len(values))
            top, bottom = [1, *piece.ma], [1, *(-c for c in piece.ar)]
            state = lfiltic(top, bottom, values[::-1], shocks[::-1]) * (not restart)
            values = np.r_[values, lfilter(top, bottom, fresh, zi=state)[0]]
            shocks = np.r_[shocks, fresh]
        return values


PUBLISHED = ("mcp2-bh", "mcp2-wright", "lrsm", "wbs")
MODELS = {
    "A -0.7": Model((0.77, 0.79, 1, 0.35), [Piece(1024, (-0.7,))]),
    "A -0.1": Model((0.66, 0.69, 1, 0.95), [Piece(1024, (-0.1,))]),
    "A 0.4": Model((0.67, 0.68, 1, 0.93), [Piece(1024, (0.4,))]),
    "A 0.7": Model((0.68, 0.69, 1, 0.93), [Piece(1024, (0.7,))]),
    "B": Model(
        (0.61, 0.76, 0.95, 0.52),
        [Piece(512, (0.9,)), Piece(768, (1.69, -0.81)), Piece(1024, (1.32, -0.81))],
    ),
    "C": Model(
        (0.80, 0.94, 0.99, 0.88), [Piece(400, (0.4,)), Piece(612, (-0.6,)), Piece(1024, (0.5,))]
    ),
    "D": Model((0.68, 0.81, 0.97, 0.67), [Piece(50, (0.75,)), Piece(1024, (-0.5,))]),
    "E": Model(
        (0.32, 0.35, 0.21, 0.22),
        [Piece(400, (0.999,)), Piece(750, (0.999,), noise=1.5), Piece(1024, (0.999,))],
    ),
    "F": Model(
        (0.34, 0.36, 0.23, 0.32),
        [Piece(400, (1.399, -0.4)), Piece(750, (0.999,), noise=1.5), Piece(1024, (0.699, 0.3))],
    ),
    "G": Model(
        (0.70, 0.76, 0.38, 0.38),
        [Piece(125, (0.7,)), Piece(532, (0.3,)), Piece(704, (0.9,)), Piece(1024, (0.1,))],
    ),
    "H": Model(
        (0.73, 0.82, 0.55, 0.54),
        [
            Piece(125, (0.7,), (0.6,)),
            Piece(532, (0.3,), (0.3,)),
            Piece(704, (0.9,)),
            Piece(1024, (0.1,), (-0.5,)),
        ],
    ),
    "I": Model((1, 1, 1, 0.97), [Piece(128, ma=(0.8,)), Piece(256, ma=(1.68, -0.81))]),
}


def simulations(name: str, runs: int, seed: int = 0, restart: bool = False) -> list[np.ndarray]:
    """The same series for every method, and the same first ones however many are asked for."""
    rng = np.random.default_rng([seed, list(MODELS).index(name)])
    return [MODELS[name].simulate(rng, restart) for _ in range(runs)]
