"""The same models in JAGS, run through its command line."""

import os
import subprocess
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from numpy.typing import ArrayLike, NDArray

#: Written in terms of MSY and B/K, since JAGS hardly moves along the ridge of r against K.
REFERENCE = """model {
  K ~ dlnorm(log(2500), 1 / 0.49); MSY ~ dlnorm(log(0.3 * K / 4), 4); r <- 4 * MSY / K
  log_Q ~ dnorm(0, 1e-4); precision ~ dgamma(0.001, 0.001)
  P[1] <- 1
  for (t in 1:length(C)) {
    P[t + 1] <- max(P[t] + r * P[t] * (1 - P[t]) - C[t] / K, 1e-9)
    log_I[t] ~ dnorm(log_Q + log(P[t]), precision)
  }
}"""

_YELLOWFIN = """model {{
  log_K ~ dunif(log(100), log(10000)); K <- exp(log_K)
  log_Q ~ dunif(log(1000), log(100000)); Q <- exp(log_Q)
  log_s ~ dunif(log(0.001), 0); process <- exp(log_s)
  precision ~ dgamma(3, 500000)
  r ~ dlnorm(log({low} * {high}) / 2, pow(2.563103 / log({high} / {low}), 2))
  P[1] ~ dnorm(1, 1 / process)
  {dynamics}
  for (t in 1:34) {{ I[t] ~ dnorm(Q * P[t], precision / w[t]) }}
}}"""
YELLOWFIN = {
    "schaefer": _YELLOWFIN.format(
        low=0.1,
        high=1,
        dynamics="""for (t in 1:34) {
    P[t + 1] ~ dnorm(P[t] + r * P[t] * (1 - P[t]) - C[t] / K, 1 / process)
  }""",
    ),
    "delay_difference": _YELLOWFIN.format(
        low=0.0329,
        high=0.3996,
        dynamics="""s <- exp(-0.6)
  P[2] ~ dnorm(s * (2 - s) * (P[1] - C[1] / K) + r, 1 / process)
  for (t in 2:34) {
    growth[t] <- 2 - s * (P[t - 1] - C[t - 1] / K) / P[t]
    P[t + 1] ~ dnorm(s * (P[t] - C[t] / K) * growth[t] + r, 1 / process)
  }""",
    ),
}


def _as_r(values: Mapping[str, ArrayLike]) -> str:
    return "".join(
        f"{name} <- c({', '.join(map(str, np.ravel(v)))})\n" for name, v in values.items()
    )


def sample(
    model: str,
    data: Mapping[str, ArrayLike],
    start: Mapping[str, ArrayLike],
    names: list[str],
    draws: int,
) -> tuple[NDArray[np.float64], float]:
    """One chain, thinned by ten, as (quantity, draw); and the CPU seconds that it took."""
    script = ["model in m", "data in d", "compile", "parameters in i", "initialize", "update 2000"]
    script += [
        *(f"monitor {name}, thin(10)" for name in names),
        f"update {10 * draws}",
        "coda *",
        "exit",
    ]
    start = {**start, '".RNG.seed"': 1}
    with TemporaryDirectory() as folder:
        files = {
            "m": model,
            "d": _as_r(data),
            "i": _as_r(start) + '".RNG.name" <- "base::Mersenne-Twister"\n',
            "s": "\n".join(script) + "\n",
        }
        for name, text in files.items():
            Path(folder, name).write_text(text, "utf-8")
        before = os.times().children_user
        subprocess.run(["jags", "s"], cwd=folder, check=True, capture_output=True)
        seconds = os.times().children_user - before
        return np.loadtxt(Path(folder, "CODAchain1.txt"))[:, 1].reshape(len(names), -1), seconds
