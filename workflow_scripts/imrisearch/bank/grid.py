"""The paper's templates: a grid in three phase coordinates, completed by random forests."""

import numpy as np

GRIDDED = slice(1, 4)
TREES = 30
# Each tree sees at most this many samples, which bounds the cost of the light banks.
TREE_SAMPLES = 5000


def occupied_cells(coordinates: np.ndarray, step: float) -> np.ndarray:
    """Return the centres of the grid cells that hold a sample, (n_cell, 3)."""
    return step * np.unique(np.round(coordinates / step), axis=0)


def grid_templates(
    amplitude: np.ndarray, phase: np.ndarray, step: float, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the amplitude and phase coefficients of the grid's templates, from those of the samples."""
    from sklearn.ensemble import RandomForestRegressor
    from sklearn.linear_model import LinearRegression

    coordinates = phase[:, 0, GRIDDED]
    cells = occupied_cells(coordinates, step).astype(np.float32)

    def predict(coefficients: np.ndarray) -> np.ndarray:
        target = coefficients.reshape(len(coefficients), -1)
        # Trees are flat between samples, so they learn only what a plane leaves.
        plane = LinearRegression().fit(coordinates, target)
        forest = RandomForestRegressor(
            TREES, min_samples_leaf=2, max_samples=min(TREE_SAMPLES, len(target)), random_state=seed
        ).fit(coordinates, target - plane.predict(coordinates))
        return (plane.predict(cells) + forest.predict(cells)).reshape(-1, *coefficients.shape[1:])

    grid_phase = predict(phase)
    grid_phase[:, 0, GRIDDED] = cells
    return predict(amplitude).astype(np.float32), grid_phase.astype(np.float32)
