"""Sleep staging from EEG and EOG (paper, section 7.3)."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.base import Round, WindowBandit
from sigbandit_envs.data import cache, sleep_files, sleep_pairs
from sigbandit_envs.data.sleep import CHANNELS, EPOCH_SAMPLES, RATE, load_night, read_hypnogram
from sigbandit_envs.data.stages import EPOCH_SECONDS, SLEEP_STAGES, STAGES, UNSCORED, Codes
from sigbandit_envs.errors import DataError
from sigbandit_envs.simulate.sleep import NIGHT_EPOCHS, SimulatedSignal, simulate_stages


class SleepBandit(WindowBandit):
    """See 30 seconds of a night; name the sleep stage.

    Observation: (750, 3) samples at 25 Hz in µV: EEG Fpz-Cz, EEG Pz-Oz, horizontal EOG.
    Actions: Wake, N1, N2, N3, REM, Movement. With `classes=5`, an epoch of Movement counts as unscored.
    Reward: the share of the window that was scored as that stage.
    Arguments: `tune_rounds` start after the first two consecutive sleep epochs, and `eval_rounds` (or what
    is left) follow. `offset_seconds` moves the windows off the scoring grid. A window that touches an
    unscored epoch is no round.
    """

    unit = "µV"
    regret_unit = "epochs"
    is_classification = True
    view = "apart"

    _channels: Sequence[str] = CHANNELS
    _epoch = EPOCH_SAMPLES

    def __init__(
        self,
        *,
        classes: int = 6,
        offset_seconds: float = 0,
        tune_rounds: int = 200,
        eval_rounds: int = 1000,
        **common: Any,
    ) -> None:
        if classes not in (5, 6):
            raise ValueError(f"classes must be 6, or 5 without Movement, not {classes!r}")
        offset = checks.real_number("offset_seconds", offset_seconds, minimum=0)
        self._offset = round(offset * self._epoch / EPOCH_SECONDS)
        self.tune_rounds = checks.whole_number("tune_rounds", tune_rounds, minimum=0)
        self.eval_rounds = checks.whole_number("eval_rounds", eval_rounds)
        super().__init__(self._epoch, self._channels, STAGES[: int(classes)], (-1e7, 1e7), **common)

    def _use(self, signal: np.ndarray | SimulatedSignal, stages: np.ndarray) -> None:
        """`signal` starts on the scoring grid, and `stages` has the stage of each of its samples."""
        shifted, classes = stages[self._offset :], len(self.action_names)
        windows = shifted[: len(shifted) // self._epoch * self._epoch].reshape(-1, self._epoch)
        scored = np.flatnonzero((windows.min(axis=1) > UNSCORED) & (windows.max(axis=1) < classes))
        if self.split != "all":
            scored = scored[scored >= _first_epoch_after_onset(stages[:: self._epoch])]
        self._epochs = self._split_of(scored, self.tune_rounds, self.eval_rounds)
        self.horizon = len(self._epochs)
        if not self.horizon:
            raise DataError(
                f"the {self.split} split has no rounds: the recording has {len(scored)} scored epochs to play "
                f"and tuning takes {self.tune_rounds}. Use split='all' for a short recording"
            )
        played = windows[self._epochs]
        counts = [(played == stage).sum(axis=1, dtype=np.int32) for stage in range(classes)]
        self._shares = np.stack(counts, axis=1) / self._epoch
        self._signal = signal

    def _begin(self, rng: np.random.Generator) -> None:
        pass

    def _round(self, index: int) -> Round:
        first = int(self._epochs[index]) * self._epoch + self._offset
        return self._signal[first : first + self._epoch], self._shares[index]


def _first_epoch_after_onset(stages: np.ndarray) -> int:
    asleep = np.isin(stages, SLEEP_STAGES)
    pairs = np.flatnonzero(asleep[:-1] & asleep[1:])
    if not len(pairs):
        raise DataError("the recording has no two consecutive sleep epochs to start after; use split='all'")
    return int(pairs[0]) + 2


class SleepEDF(SleepBandit):
    """`SleepBandit` on a night of Sleep-EDF's cassette study, or on any lab's.

    Give `subject` and `night`, looked up in the folder `path` (default: MNE's cache) and downloaded if
    absent, or the two files `psg` (EDF or BDF) and `hypnogram` (EDF+, text or CSV). The window has the `channels`, in
    that order, averaged to `rate` samples a second. `signal_unit` is for a header that states no voltage, and
    `stage_codes` gives the stage of each of a hypnogram's numbers. What reading had to assume is in `notes`.
    """

    def __init__(
        self,
        *,
        subject: int = 0,
        night: int = 1,
        path: str | Path | None = None,
        psg: str | Path | None = None,
        hypnogram: str | Path | None = None,
        channels: Sequence[str] | str = CHANNELS,
        rate: float = RATE,
        signal_unit: str | None = None,
        stage_codes: Codes | None = None,
        download: bool = True,
        mirror: str | None = None,
        **common: Any,
    ) -> None:
        self._channels = [channels] if isinstance(channels, str) else list(map(str, channels))
        if not self._channels:
            raise ValueError("channels must name one or more of the recording's channels")
        self._epoch = round(checks.positive_number("rate", rate) * EPOCH_SECONDS)
        if not np.isclose(self._epoch, rate * EPOCH_SECONDS, rtol=1e-9, atol=0):
            raise ValueError(
                f"rate must give a whole number of samples in {EPOCH_SECONDS} seconds, and {rate} does not"
            )
        if not isinstance(stage_codes, Mapping | None):
            raise ValueError(f"stage_codes must be a dict such as {{0: 'W', 4: 'R'}}, not {stage_codes!r}")
        super().__init__(**common)
        if psg is None and hypnogram is None:
            psg, hypnogram = sleep_files.obtain_night(subject, night, path, download=download, mirror=mirror)
        if psg is None or hypnogram is None:
            raise ValueError("give psg and hypnogram together, or neither")
        recording = load_night(psg, hypnogram, self._channels, float(rate), signal_unit, stage_codes)
        self.data_checksums = recording.checksums
        self.data_description = f"{'Sleep-EDF file' if Path(psg).name[:3] == 'SC4' else 'recording'} {Path(psg).name}"
        self.notes = recording.notes.lines
        recording.notes.warn(str(hypnogram))
        self._use(recording.signal, recording.stages)

    @staticmethod
    def nights_on_disk(path: str | Path | None = None) -> list[tuple[int, int]]:
        return sleep_files.nights_on_disk(path)

    @staticmethod
    def pairs_on_disk(path: str | Path | None = None) -> list[tuple[Path, Path]]:
        """The other recordings in the folder `path`, each with its hypnogram."""
        return [] if path is None else sleep_pairs.own_pairs(sleep_files.cache_root(path))


class SleepEDFSim(SleepBandit):
    """`SleepEDF` on a simulated signal, drawn at each reset unless `data_seed` fixes it.

    The stages are simulated too, unless they come from a `hypnogram` file, or from the hypnogram of
    `subject` and `night` in the folder `path`.
    """

    def __init__(
        self,
        *,
        subject: int = 0,
        night: int = 1,
        path: str | Path | None = None,
        hypnogram: str | Path | None = None,
        data_seed: int | None = None,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        self._night = sleep_files.checked_night(subject, night)
        self._data_seed = None if data_seed is None else checks.whole_number("data_seed", data_seed, 0)
        if hypnogram is None and path is not None:
            hypnogram = sleep_files.find_hypnogram(subject, night, path)
        self._given_stages = None
        if hypnogram is not None:
            scoring = read_hypnogram(hypnogram)
            self._given_stages = scoring.stages_at(np.arange(scoring.phase + 0.5, scoring.seconds, EPOCH_SECONDS))
            self.data_checksums = {"hypnogram": cache.file_digest(Path(hypnogram).expanduser())}
            self.data_description = f"simulated signal under the hypnogram {Path(hypnogram).name}"
        self._simulate(self._data_seed or 0)

    @staticmethod
    def nights_on_disk(path: str | Path | None = None) -> list[tuple[int, int]]:
        return [] if path is None else sleep_files.nights_on_disk(path, need_signal=False)

    def _simulate(self, seed: int) -> None:
        rng = np.random.default_rng([seed, *self._night])
        stages = self._given_stages
        if stages is None:
            spare = max(self.tune_rounds + self.eval_rounds - 1200, 0) + self._offset // EPOCH_SAMPLES
            stages = simulate_stages(NIGHT_EPOCHS + spare, seed=rng)
        self._use(SimulatedSignal(stages, seed=rng), np.repeat(stages, EPOCH_SAMPLES))

    def _begin(self, rng: np.random.Generator) -> None:
        if self._data_seed is None:
            self._simulate(int(rng.integers(2**63)))
