"""The public nights that the Markov model was estimated from.

`python -m tests.analysis.staging.population` fits the emissions again and writes them.
"""

import json
from typing import NamedTuple

import numpy as np

from appliance.analysis.staging.emissions import PopulationModel, band_observations
from appliance.analysis.staging.gbdt import CLASSES
from tests.recordings import DATA, ROOT

EEG_CHANNELS = (0, 1)


class BandNight(NamedTuple):
    person: str
    ln_power: np.ndarray
    stages: np.ndarray


def numbered(stages):
    """Positions in CLASSES, with N4 as N3 and -1 for an unscored epoch."""
    numbers = {name: at for at, name in enumerate(CLASSES)} | {"N4": CLASSES.index("N3")}
    return np.array([numbers.get(stage, -1) for stage in stages])


def band_nights():
    nights = []
    for path in sorted((DATA / "sleep" / "band-powers").glob("*.npz")):
        with np.load(path) as stored:
            ln_power = stored["ln_power"].astype(float)
            nights.append(BandNight(path.name[:5], ln_power, numbered(stored["stage"])))
    return nights


def fit_population(nights):
    leads = [(night.ln_power[:, at], night.stages) for night in nights for at in EEG_CHANNELS]
    observations = [band_observations(power, power.mean(0)) for power, _ in leads]
    return PopulationModel.fit(np.vstack(observations), np.concatenate([s for _, s in leads]))


if __name__ == "__main__":
    model = fit_population(band_nights())
    fields = {"means": model.means, "covariances": model.covariances}
    text = json.dumps({name: values.round(5).tolist() for name, values in fields.items()})
    (ROOT / "appliance/analysis/sleep/emissions.json").write_text(
        text.replace("], ", "],\n") + "\n"
    )
