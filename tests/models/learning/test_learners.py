import lightgbm
import numpy as np
import pytest
from pytest import approx

from models.learning.architectures import Elman, Modular
from models.learning.fuzzy import FuzzySystem
from models.learning.network import Network
from models.learning.search import complex_search, genetic_search, run_search
from models.learning.training import Schedule
from models.learning.trees import Trees
from models.wind import neural


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def numerical_gradient(loss, weights, step=1e-6):
    slopes = np.zeros(len(weights))
    for at, weight in enumerate(weights.copy()):
        for side in (1, -1):
            weights[at] = weight + side * step
            slopes[at] += side * loss() / (2 * step)
        weights[at] = weight
    return slopes


@pytest.mark.parametrize("rectified", [False, True])
def test_the_gradient_of_a_deep_network(rng, rectified):
    network, inputs, targets = Network([4, 5, 3, 2], rng, rectified), rng.normal(size=(9, 4)), rng.normal(size=(9, 2))
    network.weights = rng.normal(size=len(network.weights))
    expected = numerical_gradient(lambda: ((network(inputs) - targets) ** 2).sum() / 18, network.weights)
    assert network.gradient(inputs, targets) == approx(expected, abs=1e-6)


@pytest.mark.parametrize("make", [lambda rng: Elman(3, 4, rng), lambda rng: Modular([[3, 4, 1], [3, 1]], rng)])
def test_the_gradients_of_the_recurrent_and_modular_networks(rng, make):
    network, inputs, targets = make(rng), rng.normal(size=(5, 6, 3)), rng.normal(size=(5, 6))
    network.weights, targets[1, 2] = rng.normal(size=len(network.weights)) / 2, np.nan
    expected = numerical_gradient(lambda: np.nansum((network(inputs) - targets) ** 2) / 60, network.weights)
    assert network.gradient(inputs, targets) == approx(expected, abs=1e-6)


def test_the_gradient_of_the_pinball_loss(rng):
    network, inputs = Network([3, 5, 4], rng, rectified=True), rng.normal(size=(6, 3)).astype(np.float32)
    network.layers()[-1][1][1] = -0.6
    targets, rows = np.float32([[0.55, 0.1], [0.3, -0.5], [0.8, 0.4]] * 2), np.arange(6)
    found = neural.pinball_gradient(network.weights, inputs, 0 * inputs, targets, 0.0, rows)
    network.weights = network.weights.astype(float)

    def loss():
        error = targets[:, :1] - neural._quantiles(network(inputs), targets[:, 1:])
        return (np.maximum(neural._LEVELS * error, (neural._LEVELS - 1) * error) * neural._WEIGHTS).sum() / 1.04 / 6

    assert found == approx(numerical_gradient(loss, network.weights), abs=1e-4)


def test_the_gradient_of_the_fuzzy_system_with_its_entropy(rng):
    inputs, target = rng.normal(size=(40, 4)), rng.normal(size=40)
    system = FuzzySystem(inputs, target, (3, 0, 1, 2))
    system.weights += rng.normal(size=len(system.weights)) / 5
    rows = system._rows(inputs)

    def loss():
        output, strengths, *_ = system._inference(rows)
        return ((output - target) ** 2).mean() / 2 + 0.3 * (strengths.mean(0) * np.log(strengths.mean(0))).sum()

    assert system.gradient(rows, target, 0.3) == approx(numerical_gradient(loss, system.weights), abs=1e-6)


def test_planted_rules_are_recovered(rng):
    inputs = rng.uniform(-2, 2, (3000, 2))
    high = 1 / (1 + np.exp(-4 * inputs[:, 0]))
    target = high * (1 + 2 * inputs[:, 1]) + (1 - high) * (-1 - inputs[:, 1])
    system = FuzzySystem(inputs, target, (2, 1))
    system.fit(inputs, target, Schedule(2000, 128, 0.03), rng)
    assert system(np.array([[-1.8, 0], [-1.8, 1], [1.8, 0], [1.8, 1]])) == approx([-1, -2, 1, 3], abs=0.05)


def test_trees_give_what_lightgbm_gives(rng):
    inputs = rng.normal(size=(2000, 4)).astype(np.float32)
    target = np.sin(inputs[:, 0]) + inputs[:, 1] * inputs[:, 2]
    inputs[rng.random(2000) < 0.2, 0] = np.nan
    booster = lightgbm.train({"verbose": -1, "num_threads": 1}, lightgbm.Dataset(inputs, target), 30)
    trees = Trees(inputs, target * 0 + 2, 3, {})
    assert trees(inputs) == approx(2)
    trees.read(booster.model_to_string())
    inputs[rng.random(2000) < 0.2, 1] = np.nan
    assert trees(inputs) == approx(booster.predict(inputs, num_threads=1))


@pytest.mark.parametrize("search", [complex_search, genetic_search])
def test_each_search_drops_a_useless_input_and_finds_the_curved_one(rng, search):
    inputs = rng.normal(size=(1060, 3))
    target = np.abs(inputs[:, 0]) * 2 + inputs[:, 1] + rng.normal(size=1060) / 5

    def error(sets):
        if not any(sets):
            return np.inf
        system = FuzzySystem(inputs[:60], target[:60], sets)
        system.fit(inputs[:60], target[:60], Schedule(150, 32, 0.05), np.random.default_rng(1))
        return float(np.square(system(inputs[60:]) - target[60:]).mean())

    tried = run_search(search((1, 1, 1), (0, 0, 0), (3, 3, 3), rng), lambda many: [error(sets) for sets in many], 80)
    curved, straight, useless = min(tried, key=tried.get)
    assert (curved >= 2, straight >= 1, useless) == (True, True, 0)
