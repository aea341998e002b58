import numpy as np
import pandas as pd
from sklearn.decomposition import PCA

from models.weather.downscaling import principal_components
from tests.made_up import METER, Scratch, day, farm_power, interval_means, seconds, true_wind, weather_runs


def test_components_are_those_of_scikit_learn():
    rng = np.random.default_rng(0)
    samples = rng.normal(size=(500, 4)) @ rng.normal(size=(4, 4)) + [1, 2, 3, 4]
    rows = np.column_stack([np.ones(500), samples])
    mean, loadings, variances = principal_components(rows.T @ rows)
    expected = PCA(len(variances)).fit_transform((samples - samples.mean(0)) / samples.std(0))
    np.testing.assert_allclose(np.abs((samples - mean) @ loadings)[:, ::-1], np.abs(expected), atol=1e-8)


def test_beats_interpolation_on_a_ridge_that_takes_its_wind_from_one_grid_point(tmp_path):
    """The ridge gets the first point's wind, faster from the west. Interpolation gives the mean of all four."""
    shared = true_wind(100)
    points = [0.8 * shared + 0.35 * true_wind(100, seed) for seed in range(1, 5)]
    points = [point.assign(speed=np.hypot(point.u, point.v)) for point in points]
    ridge = pd.DataFrame({"speed": points[0].speed + 0.15 * points[0].u})
    runs = weather_runs(sum(points) / 4, 100, error_ms=0)
    for number, point in enumerate(points):
        of_point = weather_runs(point, 100, error_ms=0)
        runs = runs.join(of_point.filter(like="100m").add_prefix(f"point{number}_"))
    scratch = Scratch.farm(tmp_path, meter=METER.replace(" }", ', wind_speed = "speed" }')).weather(runs)
    scratch.measured(farm_power(ridge), wind_speed_ms=interval_means(ridge.speed))

    view = scratch.replay().view("a", seconds([day(number) for number in range(80, 98)]))
    truth = interval_means(ridge.speed).set_axis(seconds(ridge.index[1:]))[view.ends.ravel()].to_numpy()
    interpolated, filtered, downscaled = (
        np.sqrt(np.mean((speed.ravel() - truth) ** 2))
        for speed in (view.weather("speed", "nwp"), *(view.forecast(f"{s}:nwp").mean for s in ("kalman", "downscaled")))
    )
    assert downscaled < 0.35 * min(interpolated, filtered)
