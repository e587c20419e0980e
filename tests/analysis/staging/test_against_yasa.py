"""Our features and trees beside the originals."""

import joblib
import mne
import numpy as np
import pytest
import yasa

from appliance.analysis.staging import normalization
from appliance.analysis.staging.convert import classifier_path
from appliance.analysis.staging.emissions import softmax
from appliance.analysis.staging.epochs import FeatureExtractor
from appliance.analysis.staging.features import measure
from appliance.analysis.staging.gbdt import (
    CLASSES,
    FEATURES,
    MONTAGES,
    input_names,
    load_trees,
    typical_quantiles,
)
from appliance.signals import Kind

pytestmark = pytest.mark.filterwarnings("ignore")
LEADS = {"eeg": "EEG C3", "eog": "EOG EOG1", "emg": "EMG EMG1"}


@pytest.fixture(scope="module")
def peer(full_montage):
    raw = mne.io.read_raw_edf(full_montage.path, preload=True, verbose="error")
    names = {f"{kind}_name": label for kind, label in LEADS.items()}
    return yasa.SleepStaging(raw, **names)


@pytest.fixture(scope="module")
def theirs(peer):
    return peer.get_features()


def errors_by_feature(ours, theirs, kind):
    """Each epoch's difference from YASA, as a share of the feature's range."""
    shared = [
        (at, f"{kind}_{name}") for at, name in enumerate(FEATURES) if f"{kind}_{name}" in theirs
    ]
    assert len(shared) >= 11
    expected = theirs[[name for _, name in shared]].to_numpy()
    spans = np.ptp(np.quantile(expected, (0.05, 0.95), axis=0), axis=0)
    return np.abs(ours[:, [at for at, _ in shared]] - expected) / spans


@pytest.mark.parametrize("kind", LEADS)
def test_each_formula_is_yasas(peer, theirs, kind):
    samples = peer.data[peer.ch_types.index(kind)]
    filtered = mne.filter.filter_data(samples, 100, 0.4, 30, verbose="error")
    epochs = filtered[: len(theirs) * 3000].reshape(-1, 3000)
    assert errors_by_feature(measure(epochs), theirs, kind).max() < 0.001


@pytest.mark.parametrize("kind", LEADS)
def test_filtering_without_the_future_moves_the_features_little(full_montage, theirs, kind):
    index = [channel.label for channel in full_montage.setup.channels].index(LEADS[kind])
    extractor = FeatureExtractor(full_montage.setup.channels[index])
    ours = np.array([epoch.features for epoch in extractor.feed(full_montage.signals[index])])
    errors = errors_by_feature(ours, theirs, kind)
    assert np.median(errors, axis=0).max() < 0.02
    assert np.quantile(errors, 0.95) < 0.03


def test_the_mornings_windows_and_scales_are_yasas(theirs):
    names = input_names()[: 3 * len(FEATURES)]
    rows = theirs[list(names[: len(FEATURES)])].to_numpy(np.float32)
    smooth = normalization.smoothed(rows)
    scale = normalization.Scale.of(
        smooth, normalization.Prior(typical_quantiles(Kind.EEG), 1), len(rows)
    )
    np.testing.assert_allclose(scale.inputs(rows, smooth), theirs[list(names)], atol=2e-3)


@pytest.mark.parametrize("montage", MONTAGES)
@pytest.mark.filterwarnings("ignore:Trying to unpickle")
def test_the_converted_trees_vote_as_lightgbm_does(theirs, montage):
    classifier = joblib.load(classifier_path(montage))
    expected = classifier.predict_proba(theirs[classifier.feature_name_])
    order = [list(classifier.classes_).index(name) for name in CLASSES]
    rows = theirs.reindex(columns=input_names()).to_numpy(np.float32)
    ours = softmax(load_trees(montage).scores(rows))
    np.testing.assert_allclose(ours, expected[:, order], atol=1e-5)
