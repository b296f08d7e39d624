"""The division of samples into banks by the amplitude of their 22 mode."""

from dataclasses import dataclass

import numpy as np

from imrisearch.bank.library import Library
from imrisearch.bank.samples import Psd, Samples, amplitudes, frequency_nodes
from imrisearch.errors import UserError
from imrisearch.seeds import generator

# k-means has converged well before this many samples.
CLUSTERED_SAMPLES = 12_000
BATCH = 4000
# Fewer samples than this cannot fix a bank's bases and its ratio flow.
MIN_SAMPLES = 20


@dataclass(frozen=True)
class Clusters:
    """Samples with their bank, numbered from the lightest."""

    samples: Samples
    bank: np.ndarray  # (n_sample,)
    norms: np.ndarray  # (n_sample, n_mode) edge-on SNR at 1 Mpc in the reference noise
    centroids: np.ndarray  # (n_bank, n_node) whitened 22 amplitudes on `frequency_nodes(psd)`

    @property
    def volume_weight(self) -> np.ndarray:
        """Each sample's share of the detections under the search prior."""
        weight = self.samples.search_weight * self.norms[:, 0].astype(float) ** 3
        return weight / weight.sum()


def whitened_profiles(amplitude: np.ndarray, node_weights: np.ndarray) -> np.ndarray:
    """Return unit vectors whose dot product is the amplitude match. The last axis is the nodes."""
    whitened = amplitude * np.sqrt(node_weights)
    return whitened / np.linalg.norm(whitened, axis=-1, keepdims=True)


def nearest_bank(profiles: np.ndarray, centroids: np.ndarray) -> np.ndarray:
    """Return the bank of each whitened 22 profile."""
    return np.argmax(profiles @ centroids.T - (centroids**2).sum(1) / 2, axis=1)


def cluster_samples(library: Library, samples: Samples, psd: Psd, banks: int, seed: int) -> Clusters:
    """Run k-means under the build prior, and number the banks by falling 97% frequency."""
    from sklearn.cluster import KMeans

    nodes, node_weights = frequency_nodes(psd)
    profile_parts, norm_parts = [], []
    for first in range(0, len(samples.run), BATCH):
        amplitude = amplitudes(library, samples.take(slice(first, first + BATCH)), nodes)
        profile_parts.append(whitened_profiles(amplitude[:, 0], node_weights).astype(np.float32))
        norm_parts.append(np.sqrt(amplitude**2 @ node_weights))
    profiles = np.concatenate(profile_parts)
    chance = samples.build_weight / samples.build_weight.sum()
    drawn = generator(seed, "k-means").choice(len(chance), min(CLUSTERED_SAMPLES, 4 * len(chance)), p=chance)
    centroids = KMeans(banks, n_init=4, random_state=seed).fit(profiles[drawn]).cluster_centers_
    cumulative = np.cumsum(centroids**2, axis=1)
    reach = [np.interp(0.97 * each[-1], each, nodes) for each in cumulative]
    centroids = centroids[np.argsort(reach)[::-1]]
    bank = nearest_bank(profiles, centroids)
    if (fewest := np.bincount(bank, minlength=banks).min()) < MIN_SAMPLES:
        raise UserError(
            f"One bank has {fewest} samples and needs {MIN_SAMPLES}. Raise bank.samples.waveforms or "
            "bank.placement.masses_per_waveform, or lower bank.placement.banks."
        )
    return Clusters(samples, bank, np.concatenate(norm_parts), centroids)
