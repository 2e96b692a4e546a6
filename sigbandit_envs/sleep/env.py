"""Sleep staging from EEG and EOG (paper, section 7.3)."""

import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sigbandit_envs import checks
from sigbandit_envs.arguments import FileOrObject
from sigbandit_envs.base import SIMULATED, Batch, Round, WindowBandit, windows_at
from sigbandit_envs.errors import DataError, DataWarning
from sigbandit_envs.files import cache
from sigbandit_envs.sleep import sleep_edf
from sigbandit_envs.sleep.night import CHANNELS, EPOCH_SAMPLES, RATE, load_night, read_hypnogram
from sigbandit_envs.sleep.pairs import own_pairs
from sigbandit_envs.sleep.simulator import NIGHT_EPOCHS, SimulatedSignal, simulate_stages
from sigbandit_envs.sleep.stages import EPOCH_SECONDS, SLEEP_STAGES, STAGES, UNSCORED, Codes, HypnogramReading
from sigbandit_envs.splits import BySubject, Rows, Simulated

WAKE_MARGIN = 60  # epochs; a cassette recording also holds most of a day awake, which would fill a whole split
HYPNOGRAM_ORDER = ("Movement", "Wake", "REM", "N1", "N2", "N3")

Night = tuple[Any, Any]  # subject and night: Sleep-EDF's numbers, or a lab's names
NightsOf = Callable[[Any, Any], Sequence[Night]]  # all of a subject's nights, or the one that is named


class SleepBandit(WindowBandit):
    """See 30 seconds of a night; name the sleep stage.

    Observation: (750, 3) samples at 25 Hz in µV: EEG Fpz-Cz, EEG Pz-Oz, horizontal EOG.
    Actions: Wake, N1, N2, N3, REM, Movement. With `classes=5`, an epoch of Movement counts as unscored.
    Reward: the share of the window that was scored as that stage.
    Arguments: `tune_rounds` start after the first two consecutive sleep epochs, and `eval_rounds` (or what
    is left) follow. `offset_seconds` moves the windows off the scoring grid. A window that touches an
    unscored epoch is no round. "train" and "test" keep 30 minutes before the first sleep and after the last.
    With a list as `subject`, each reset draws one of their nights, and "train" and "test" divide the subjects.
    If some of a subject's nights are on disk, only those count. A (subject, night) pair stands for one night alone.
    """

    unit = "µV"
    regret_unit = "epochs"
    time_unit = "seconds"
    time_origin = "the recording's start"
    is_classification = True
    view = "apart"

    nights: list[Night]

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
        self.point_spacing = EPOCH_SECONDS / self._epoch, "seconds"
        self.action_order = tuple(stage for stage in HYPNOGRAM_ORDER if stage in self.action_names)

    def _use(self, signal: np.ndarray | SimulatedSignal, stages: np.ndarray, start: float = 0.0) -> None:
        """`signal` starts on the scoring grid, `start` seconds into the recording. `stages` has each sample's stage."""
        classes = len(self.action_names)
        shifted = stages[self._offset :]
        whole_windows = len(shifted) // self._epoch
        windows = shifted[: whole_windows * self._epoch].reshape(-1, self._epoch)
        scored = np.flatnonzero((windows.min(axis=1) > UNSCORED) & (windows.max(axis=1) < classes))
        stage_of_epoch = stages[:: self._epoch]
        if self._split.is_tune_or_eval:
            scored = scored[scored >= _first_epoch_after_onset(stage_of_epoch, self.data_description)]
        elif not self._split.is_one_pass:
            asleep = np.flatnonzero(np.isin(stage_of_epoch, SLEEP_STAGES))
            if len(asleep):
                scored = scored[(asleep[0] - WAKE_MARGIN <= scored) & (scored <= asleep[-1] + WAKE_MARGIN)]
        self._epochs = self._split_of(scored, self.tune_rounds, self.eval_rounds, rows=Rows(scored, scored))
        self._set_horizon(
            len(self._epochs),
            f"the recording has {len(scored)} scored epochs to play",
            f"Tuning takes {self.tune_rounds}; use split='all' for a short recording",
        )
        played = windows[self._epochs]
        counts = [(played == stage).sum(axis=1, dtype=np.int32) for stage in range(classes)]
        self._shares = np.stack(counts, axis=1) / self._epoch
        self._signal = signal
        self._signal_start = start

    def _split_timeline(self) -> dict[str, np.ndarray]:
        epochs = self._epochs + self._offset / self._epoch
        return {"time": self._signal_start + EPOCH_SECONDS * epochs}

    def _choose_nights(self, subject: Any, night: int | None, on_disk: Sequence[Night] = ()) -> list[Night]:
        """The nights of Sleep-EDF that a reset draws from. If a subject has nights `on_disk`, only those count."""
        if not _is_list(subject):
            return [sleep_edf.checked_night(subject, 1 if night is None else night)]

        def nights_of(one: Any, named: Any) -> list[Night]:
            every = sleep_edf.nights_of(checks.whole_number("subject", one, minimum=0), named)
            return [found for found in every if found in on_disk] or every

        return self._nights_of_split(subject, night, nights_of)

    def _nights_of_split(self, listed: Any, night: Any, nights_of: NightsOf) -> list[Night]:
        """The nights of the `listed` subjects that belong to this split."""
        nights: list[Night] = []
        for entry in listed:  # a subject, or a (subject, night) pair
            nights += nights_of(*entry) if _is_list(entry) else nights_of(entry, night)
        if not nights or len(set(nights)) < len(nights):
            raise ValueError(f"subject must list one or more subjects, each once, not {listed!r}")
        self.split_kind = BySubject
        subjects = self._split.subjects(list(dict.fromkeys(subject for subject, _ in nights)))
        return [found for found in nights if found[0] in subjects]

    def _drawn_night(self, rng: np.random.Generator) -> Night:
        if len(self.nights) == 1:
            return self.nights[0]
        return self.nights[self._data_rng(rng).integers(len(self.nights))]

    def _round(self, index: int) -> Round:
        first = int(self._epochs[index]) * self._epoch + self._offset
        return self._signal[first : first + self._epoch], self._shares[index]


def _is_list(subject: Any) -> bool:
    return isinstance(subject, list | tuple) or np.ndim(subject) > 0


def _first_epoch_after_onset(stages: np.ndarray, recording: str) -> int:
    asleep = np.isin(stages, SLEEP_STAGES)
    pairs = np.flatnonzero(asleep[:-1] & asleep[1:])
    if not len(pairs):
        raise DataError(f"{recording} has no two consecutive sleep epochs to start after; use split='all'")
    return int(pairs[0]) + 2


class SleepEDF(SleepBandit):
    """`SleepBandit` on a night of Sleep-EDF's cassette study, or on any lab's.

    Give `subject` (default: 0) and `night` (default: 1, or both for a list of subjects), looked up in the folder `path`
    (default: MNE's cache) and downloaded if absent.
    Or give `psg`: an `mne.io.Raw`, or any file that `mne.io.read_raw` opens. The stages come from `hypnogram` (EDF+,
    XML, text or CSV), or else from the recording's own annotations.
    Or give `recordings`: a table or a DataFrame with a row per night of your own, and the columns `subject`, `psg`, and
    optionally `night` and `hypnogram`. `subject` (default: all) and `night` then choose among them.
    The window has the `channels`, in that order, averaged to `rate` samples a second. `signal_unit` is for a signal
    whose unit is not known. `stage_codes` gives the stage of each of a hypnogram's numbers, `epoch_seconds` (default:
    30) is the length of an epoch in one that has no times, and `dayfirst` resolves its dates. `notes` lists what was
    assumed.
    """

    def __init__(
        self,
        *,
        subject: Any = None,
        night: Any = None,
        path: str | Path | None = None,
        recordings: FileOrObject = None,
        psg: FileOrObject = None,
        hypnogram: str | Path | None = None,
        channels: Sequence[str] | str = CHANNELS,
        rate: float = RATE,
        signal_unit: str | None = None,
        stage_codes: Codes | None = None,
        epoch_seconds: float | None = None,
        dayfirst: bool | None = None,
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
        super().__init__(**common)
        self._reading = self._channels, float(rate), signal_unit, HypnogramReading(stage_codes, epoch_seconds, dayfirst)
        if psg is None and hypnogram is not None:
            raise ValueError("give psg and hypnogram together; SleepEDFSim-v0 plays a hypnogram alone")
        if psg is not None:
            if _is_list(subject) or recordings is not None:
                raise ValueError("psg and hypnogram are one night; for several, list them in the table recordings=")
            self.nights = []
            self._open(psg, hypnogram)
            return
        self._files: Mapping[Night, tuple[Path, Path | None]]
        if recordings is None:
            self._files = self._sleep_edf_files(subject, night, path, download=download, mirror=mirror)
        else:
            self._files = self._own_files(recordings, subject, night)
        self.nights = list(self._files)
        self._night = self.nights[0]
        self._open(*self._files[self._night])
        if len(self.nights) > 1:
            self._describe_nights("Sleep-EDF" if recordings is None else "the user's recordings")

    def _sleep_edf_files(self, subject: Any, night: Any, path: Any, **options: Any) -> dict[Night, tuple[Path, Path]]:
        on_disk = self.nights_on_disk(path) if _is_list(subject) else ()
        nights = self._choose_nights(0 if subject is None else subject, night, on_disk)
        subjects_played = {one for one, _ in nights}
        whole_subjects = [one for one in subject if not _is_list(one) and one in subjects_played] if on_disk else []
        asked_for = [key for one in whole_subjects for key in sleep_edf.nights_of(one, night)]
        absent = [key for key in asked_for if key not in nights]
        if absent and path is None:
            warnings.warn(
                f"the nights {absent} (subject, night) are not on disk, and are left out; "
                "`sigbandit data get sleep --subject S --night N` gets one",
                DataWarning,
                stacklevel=3,
            )
        return dict(zip(nights, sleep_edf.obtain_nights(nights, path, **options), strict=True))

    def _own_files(self, recordings: Any, subject: Any, night: Any) -> dict[Night, tuple[Path, Path | None]]:
        from sigbandit_envs.sleep.own_nights import read_own_nights  # it needs pandas

        own = read_own_nights(recordings)
        subject = own.subjects if subject is None else subject
        if _is_list(subject):
            return {key: own.files[key] for key in self._nights_of_split(subject, night, own.nights_of)}
        return {key: own.files[key] for key in own.nights_of(subject, night)[:1]}

    def _open(self, psg: Any, hypnogram: str | Path | None) -> None:
        recording = load_night(psg, hypnogram, *self._reading)
        self._recording = recording
        if not self.data_checksums:
            self.data_checksums = recording.checksums
            name = Path(psg).name if isinstance(psg, str | os.PathLike) else "given as a Raw"
            kind = "Sleep-EDF file" if name.startswith("SC4") else "recording"
            self.data_description = f"{kind} {name}"
        self.notes = list(recording.notes.lines)
        recording.notes.warn(str(hypnogram or self.data_description))
        self._use(recording.signal, recording.stages, recording.start)

    def _describe_nights(self, source: str) -> None:
        subjects = {subject for subject, _ in self.nights}
        self.data_description = f"{source}, {len(self.nights)} nights of {len(subjects)} subjects"
        files = [file for pair in self._files.values() for file in pair if file and file.is_file()]
        digests = defaultdict(list)  # files in different folders may have one name
        for file in files:
            digests[file.name].append(cache.file_digest(file))
        self.data_checksums = {name: " ".join(found) for name, found in digests.items()}

    def _begin(self, rng: np.random.Generator) -> None:
        if len(self.nights) <= 1:
            return
        night = self._drawn_night(rng)
        if night != self._night:
            self._open(*self._files[night])
            self._night = night

    @property
    def _has_batches(self) -> bool:
        return len(self.nights) <= 1  # several nights differ in length

    def _batch(self, indices: np.ndarray) -> Batch:
        firsts = self._epochs[indices] * self._epoch + self._offset
        return Batch(windows_at(self._recording.signal, self._epoch, firsts), self._shares[indices], {})

    @staticmethod
    def nights_on_disk(path: str | Path | None = None) -> list[tuple[int, int]]:
        return sleep_edf.nights_on_disk(path)

    @staticmethod
    def download_nights(nights: Sequence[Night], **options: Any) -> None:
        """Get several nights at once. `options` are `path`, `download` and `mirror`."""
        list(sleep_edf.obtain_nights(nights, **options))

    @staticmethod
    def pairs_on_disk(path: str | Path | None = None) -> list[tuple[Path, Path]]:
        """The other recordings in the folder `path`, each with its hypnogram."""
        return [] if path is None else own_pairs(sleep_edf.cache_root(path))


class SleepEDFSim(SleepBandit):
    """`SleepEDF` on a simulated signal, drawn at each reset unless `data_seed` fixes it.

    The stages are simulated too, unless they come from a `hypnogram` file, or from the hypnogram of
    `subject` and `night` in the folder `path`.
    """

    data_description = SIMULATED
    is_simulated = True

    def __init__(
        self,
        *,
        subject: int | Sequence[int] = 0,
        night: int | None = None,
        path: str | Path | None = None,
        hypnogram: str | Path | None = None,
        data_seed: int | None = None,
        stage_codes: Codes | None = None,
        epoch_seconds: float | None = None,
        dayfirst: bool | None = None,
        **common: Any,
    ) -> None:
        super().__init__(**common)
        on_disk = self.nights_on_disk(path) if _is_list(subject) else ()
        if _is_list(subject) and hypnogram is not None:
            raise ValueError("hypnogram is one night; for a list as subject, give the hypnograms' folder as path")
        self.nights = self._choose_nights(subject, night, on_disk)
        self._data_seed = None if data_seed is None else checks.whole_number("data_seed", data_seed, 0)
        self._given_stages: dict[Night, np.ndarray] = {}
        self._given_starts: dict[Night, float] = {}
        if hypnogram is not None or path is not None:
            files = {night: hypnogram or sleep_edf.find_hypnogram(*night, path or "") for night in self.nights}
            self._read_stages(files, HypnogramReading(stage_codes, epoch_seconds, dayfirst))
        elif data_seed is None and not _is_list(subject):
            self.split_kind = Simulated
        self._simulate(self.nights[0], self._data_seed or 0)

    @staticmethod
    def nights_on_disk(path: str | Path | None = None) -> list[tuple[int, int]]:
        return [] if path is None else sleep_edf.nights_on_disk(path, need_signal=False)

    def _read_stages(self, hypnograms: Mapping[Night, str | Path], how: HypnogramReading) -> None:
        for night, file in hypnograms.items():
            scoring = read_hypnogram(file, how)
            self._given_starts[night] = scoring.phase
            within_each_epoch = np.arange(scoring.phase + 0.5, scoring.seconds, EPOCH_SECONDS)
            self._given_stages[night] = scoring.stages_at(within_each_epoch)
        files = [Path(file).expanduser() for file in hypnograms.values()]
        self.data_checksums = {"hypnogram": " ".join(map(cache.file_digest, files))}
        under = f"the hypnogram {files[0].name}" if len(files) == 1 else f"{len(files)} hypnograms"
        self.data_description = f"simulated signal under {under}"

    def _simulate(self, night: Night, seed: int) -> None:
        rng = np.random.default_rng([seed, *night])
        stages = self._given_stages.get(night)
        if stages is None:
            beyond_default_rounds = max(self.tune_rounds + self.eval_rounds - 1200, 0)
            offset_epochs = self._offset // EPOCH_SAMPLES
            stages = simulate_stages(NIGHT_EPOCHS + beyond_default_rounds + offset_epochs, seed=rng)
        self._use(SimulatedSignal(stages, seed=rng), np.repeat(stages, EPOCH_SAMPLES), self._given_starts.get(night, 0))

    def _begin(self, rng: np.random.Generator) -> None:
        if self._data_seed is None:
            night = self._drawn_night(rng)
            seed = int(self._data_rng(rng).integers(2**63))
            self._simulate(night, seed)
        elif len(self.nights) > 1:
            self._simulate(self._drawn_night(rng), self._data_seed)
