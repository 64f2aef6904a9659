import weakref

import numpy as np
import pytest

from stream_recon._numerics.recent import Recent


def turn(number):
    return np.random.default_rng(number).normal(size=(640, 2))


def play(numbers):
    """The numbers that had to be made, in order, and those whose results are still held."""
    made, results = [], []

    def make(positions, number):
        made.append(int(number))
        results.append(weakref.ref(number))
        return number

    recent = Recent(make)
    for number in numbers:
        assert recent.of(turn(number), np.array(number)) == number
    return made, {int(result()) for result in results if result() is not None}


def test_what_was_made_from_a_trajectory_serves_only_the_very_same_one():
    recent = Recent(lambda positions, weights: [positions, weights])
    positions, weights = turn(0), np.ones(640)
    *_, kept = [recent.of(positions, weights) for _ in range(2)]
    assert recent.of(positions.copy(), weights.copy()) is kept
    for changed in (positions.reshape(-1), weights):
        for n in range(40):
            changed[n] += 1
            made = recent.of(positions, weights)
            assert np.array_equal(made[0], positions)
            assert np.array_equal(made[1], weights)
    assert np.array_equal(kept[0], turn(0))


def test_turns_are_kept_from_their_second_use_and_frames_that_never_recur_are_not():
    numbers = [100 + frame if frame > 10 and frame % 7 == 0 else frame % 5 for frame in range(90)]
    made, held = play(numbers)
    assert made == 2 * [0, 1, 2, 3, 4] + [number for number in numbers if number > 100]
    assert held == {0, 1, 2, 3, 4}


@pytest.mark.parametrize(
    ("numbers", "held"),
    [
        (range(90), set()),
        (4 * list(range(25)), set(range(7))),
        (3 * list(range(7)) + 20 * [7, 8, 9], {7, 8, 9}),
    ],
    ids=["golden angle", "many turns", "another protocol"],
)
def test_only_a_few_current_turns_are_held(numbers, held):
    assert play(numbers)[1] == held
