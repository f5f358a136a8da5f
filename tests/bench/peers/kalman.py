"""A long linear series with gaps, smoothed by statsmodels: means and covariances, nothing else."""
import time

import numpy as np
from statsmodels.tsa.statespace import kalman_smoother

from .contest import Answer, Contest

STATES, SERIES, STEPS, MODEL_VARIANCE, MISSING = 6, 2, 100_000, 0.1, 0.1


def contest() -> Contest:
    random = np.random.default_rng(1)
    rotation, _ = np.linalg.qr(random.normal(size=(STATES, STATES)))
    transition, design = 0.98 * rotation, random.normal(size=(SERIES, STATES))
    values = random.normal(size=(STEPS + 1, SERIES))
    # The gaps also keep either side from settling on a constant gain.
    gaps = random.uniform(size=values.shape) < MISSING
    job = {
        "model": {"type": "linear", "matrix": transition.tolist()},
        "window": {"steps": STEPS},
        "background": {"mean": 0, "std": 1},
        "model_error": {"variance": MODEL_VARIANCE},
        "observations": {"matrix": design.tolist(), "std": 1,
                         "values": np.where(gaps, np.array(None), values).tolist()},
        "method": "kalman_smoother",
        "output": {"every": STEPS, "std": True},
    }

    def peer() -> Answer:
        model = kalman_smoother.KalmanSmoother(k_endog=SERIES, k_states=STATES)
        model.bind(np.where(gaps, np.nan, values))
        model["transition"], model["design"] = transition, design
        model["selection"], model["state_cov"] = np.eye(STATES), MODEL_VARIANCE * np.eye(STATES)
        model["obs_cov"] = np.eye(SERIES)
        model.initialize_known(np.zeros(STATES), np.eye(STATES))
        model.smoother_output = kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV
        start = time.perf_counter()
        smoothed = model.smooth()
        seconds = time.perf_counter() - start
        return Answer(seconds, float(np.sum(smoothed.llf_obs)), smoothed.smoothed_state.T[[0, -1]],
                      np.sqrt(np.diagonal(smoothed.smoothed_state_cov)[[0, -1]]))

    return Contest(job, peer, 1e-8)
