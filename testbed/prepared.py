"""Real strain with an event, treated as people treat it, and what a plain filter finds in the remains."""

from dataclasses import dataclass

import h5py
import numpy as np
from scipy import signal

from imrisearch.bank.templates import STRAIN_UNIT

# GPS time of the merger.
EVENTS = {
    "GW150914": 1126259462.42,
    "GW190421_213856": 1239917954.24,
    "GW190503_185404": 1240944862.28,
    "GW190720_000836": 1247616534.70,
    "GW191222_033537": 1261020955.12,
    "GW200311_115853": 1267963151.39,
}


@dataclass(frozen=True)
class Series:
    start: float
    rate: int
    values: np.ndarray

    @property
    def times(self):
        return self.start + np.arange(len(self.values)) / self.rate

    def with_values(self, values):
        return Series(self.start, self.rate, values)


def read_event(shared_data, name):
    """Return the H1 and L1 strain of a folder of GWOSC's HDF5 files."""
    found = {}
    for detector in ("H1", "L1"):
        [path] = (shared_data / "strain" / name).glob(f"?-{detector}_*.hdf5")
        with h5py.File(path) as file:
            data = file["strain/Strain"]
            found[detector] = Series(float(data.attrs["Xstart"]), round(1 / data.attrs["Xspacing"]), data[:])
    return found


def save(folder, strain):
    folder.mkdir(parents=True, exist_ok=True)
    for detector, series in strain.items():
        with h5py.File(folder / f"{detector}.hdf5", "w") as file:
            file.create_dataset("strain", data=series.values).attrs.update(
                x0=series.start, dx=1 / series.rate
            )
    return folder


def gate(series, centre, zeros_s, taper_s):
    ramp = np.clip((np.abs(series.times - centre) - zeros_s / 2) / max(taper_s, 1e-9), 0, 1)
    return series.with_values(series.values * np.sin(np.pi / 2 * ramp) ** 2)


@dataclass(frozen=True)
class Treatment:
    """Filters that run forwards and backwards, then a new rate, then a gate in L1."""

    low_hz: float | None = None
    high_hz: float | None = None
    design: str = "butter"
    order: int = 4
    notches_hz: tuple = ()
    rate: int | None = None
    gate: tuple | None = None  # seconds from the merger, of zeros, and of each taper

    def sections(self, rate):
        shape = {"ftype": self.design, "rp": 0.2, "rs": 40, "fs": rate, "output": "sos"}
        edges = (self.low_hz, "highpass"), (self.high_hz, "lowpass")
        return [signal.iirfilter(self.order, hz, btype=kind, **shape) for hz, kind in edges if hz] + [
            signal.tf2sos(*signal.iirnotch(hz, 30, rate)) for hz in self.notches_hz
        ]

    def gain(self, frequencies, rate):
        gain = 1.0 * (frequencies < 0.45 * (self.rate or rate))
        for each in self.sections(rate):
            gain *= np.abs(signal.sosfreqz(each, frequencies, fs=rate)[1]) ** 2
        return gain

    def apply(self, series, detector, merger):
        for each in self.sections(series.rate):
            series = series.with_values(signal.sosfiltfilt(each, series.values))
        if self.rate:
            values = signal.resample_poly(series.values, self.rate, series.rate, window=("kaiser", 10))
            series = Series(series.start, self.rate, values)
        return (
            gate(series, merger + self.gate[0], *self.gate[1:]) if self.gate and detector == "L1" else series
        )


def plain_rho2(series, gain, psd, bank, template, merger):
    """Return a template's peak rho^2 near a time, in the band where a filter's known gain is over a half.

    psd : frequencies and the PSD before that filter. gain : its function of frequency.
    """
    seconds = len(series.values) / series.rate
    f = np.arange(int(min(bank.f_high, series.rate / 2) * seconds)) / seconds
    data = np.fft.rfft(series.values * signal.windows.tukey(len(series.values), 4 / seconds))[: len(f)]
    gain = gain(f)
    white = (gain > 0.5) * (f > 17) * np.sqrt(4 / seconds / np.interp(f, *psd))
    modes = bank.spectra([template], f)[0].astype(complex) * STRAIN_UNIT * white
    basis, sizes, _ = np.linalg.svd(modes.T, full_matrices=False)
    basis = basis[:, sizes > 0.02 * sizes.max()]
    times = merger - bank.merger_offset[template] - series.start + np.arange(-64, 65) / 2048
    whitened = data / series.rate * white / np.maximum(gain, 0.5)
    scores = np.exp(2j * np.pi * times[:, None] * f) @ (whitened[:, None] * basis.conj())
    return (np.abs(scores) ** 2).sum(1).max()
