"""The joint iterated filter beside scipy's Levenberg-Marquardt, from the same start on the same maps."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ellipe, ellipk

from benchmarks.table import Row, best_time_s, print_table
from daq_daemon.stages.buried_metal.joint import iterate, start_at
from daq_daemon.stages.buried_metal.model import TENSOR_INDEX, linearise
from daq_daemon.stages.buried_metal.start import published_start
from tests.buried_metal.maps import POSITION, noisy_map, random_ground, survey_of

MAPS = 12


def numpy_field(survey, state):
    """The model as one would write it for scipy: whole arrays at a time."""
    r = np.vstack([survey.stations_m - state[:2, None], np.full(survey.field.shape[1], state[2])])
    distance2, radius, height = np.sum(r * r, axis=0), survey.loop_radius_m, state[2]

    def green(moment):
        return (3 * r * np.sum(r * moment, axis=0) / distance2 - moment) / (4 * np.pi * distance2**1.5)

    if not radius:
        return green(state[TENSOR_INDEX] @ green(np.array([[0.0], [0.0], [1.0]]))).ravel()
    rho = np.hypot(r[0], r[1])
    near2, far2 = (radius - rho) ** 2 + height**2, (radius + rho) ** 2 + height**2
    first, second = near2 * ellipk(1 - near2 / far2), ellipe(1 - near2 / far2)
    radial = height / rho**2 * ((radius**2 + distance2) * second - first)
    primary = np.array([radial * r[0], radial * r[1], (radius**2 - distance2) * second + first])
    return green(state[TENSOR_INDEX] @ primary / (2 * (np.pi * radius) ** 2 * near2 * np.sqrt(far2))).ravel()


def ours(survey, start):
    return iterate(survey, start).state


def with_scipy(survey, start):
    return least_squares(lambda state: numpy_field(survey, state) - survey.field.ravel(), start.state, method="lm").x


def with_scipy_on_our_kernel(survey, start):
    def residual(state):
        return state[3:] @ linearise(survey, state)[3:] - survey.field.ravel()

    return least_squares(residual, start.state, lambda state: linearise(survey, state).T, method="lm").x


def measure(solver, problems, truths):
    """Time a map, and the rms error of position."""
    misses_m = [math.dist(solver(*problem)[:3], truth) for problem, truth in zip(problems, truths, strict=True)]
    time_s = best_time_s(lambda: [solver(*problem) for problem in problems], calls=1, rounds=2)
    return time_s / len(problems), math.sqrt(np.mean(np.square(misses_m)))


def rows() -> Iterator[Row]:
    random = np.random.default_rng(0)
    for coil_model in ("loop", "dipole"):
        grounds = [random_ground(random, (0.35, 1.05), coil_model=coil_model) for _ in range(MAPS)]
        surveys = [survey_of(noisy_map(random, ground, 20), coil_model) for ground in grounds]
        problems = [(survey, start_at(survey, published_start(survey))) for survey in surveys]
        truths = [[ground.truth(0)[name] for name in POSITION] for ground in grounds]
        (ours_s, ours_m), (peer_s, peer_m), (aided_s, _) = (
            measure(solver, problems, truths) for solver in (ours, with_scipy, with_scipy_on_our_kernel)
        )
        yield Row(
            f"`buried-metal` fit, `{coil_model}`, beside scipy's Levenberg-Marquardt",
            f"{peer_s / ours_s:.1f} times faster ({1e3 * ours_s:.1f} ms), {ours_m / peer_m:.2f} times the error; "
            f"{aided_s / ours_s:.1f} times faster if scipy is given our compiled Jacobian",
            "5 times faster, error within 1.2 times",
            peer_s >= 5 * ours_s and ours_m <= 1.2 * peer_m,
        )


if __name__ == "__main__":
    print_table(rows())
