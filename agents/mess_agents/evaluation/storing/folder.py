"""The folder in which a benchmark keeps each episode as it ends.

The manifest, the case and the tables at its top are those of the last run that finished. A run in progress
keeps its own in `unfinished/`, and moves them up at its end. No episode is ever deleted.
"""

import errno
import json
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pydantic import ValidationError

from mess_agents.evaluation.playing.cities import CitySuite
from mess_agents.evaluation.playing.records import EpisodeId, Record
from mess_agents.evaluation.storing.manifest import History, Manifest
from mess_env.case import Case
from mess_env.files import file_lock, write_atomically
from mess_env.loading import load_case, save_case

TABLES = ("summary.csv", "summary.json", "summary.md", "summary.tex", "episodes.csv")
_MANIFEST, _CASE, _EPISODES, _UNFINISHED = "benchmark.json", "case.json", "episodes", "unfinished"
_HISTORY, _LOCK = "own_agents.json", ".lock"
_CONTENT = (_CASE, _EPISODES, _UNFINISHED, _HISTORY, *TABLES)


class ResultsFolder:
    """Reads and writes the folder at `path`. Writers hold it with `locked`; readers need not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._unfinished = path / _UNFINISHED

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out, where the file system can. A killed process leaves no lock behind."""
        self._require_ours()
        self.path.mkdir(parents=True, exist_ok=True)
        with ExitStack() as held:
            try:
                held.enter_context(file_lock(self.path / _LOCK, timeout_s=0))
            except TimeoutError:
                raise FileExistsError(
                    f"another benchmark is writing to {self.path}; wait for it, or choose another folder"
                ) from None
            except (OSError, NotImplementedError):
                warnings.warn(
                    f"{self.path} cannot be locked; run one benchmark at a time in it", stacklevel=1
                )
            yield

    def begin(self, manifest: Manifest, case: Case | CitySuite) -> None:
        """Note that a run has begun. Until some run has finished, the folder's top describes this one too."""
        history = self.history().after(manifest, finished=False)
        if not (self.path / TABLES[0]).exists():
            _describe(self.path, manifest, case)
        _describe(self._unfinished, manifest, case)
        self._remember(history)

    def finish(self, manifest: Manifest, case: Case | CitySuite, tables: Mapping[str, str]) -> None:
        """Make this run the folder's latest. `tables` holds the text of each of `TABLES`.

        All is written before anything is replaced, so that a full disk leaves the earlier run as it was. A
        table that another program holds open, as Excel does on Windows, stays, and the new one waits in
        `unfinished/`.
        """
        _describe(self._unfinished, manifest, case)  # again, since without a lock another run may have begun
        for name, text in tables.items():
            write_atomically(self._unfinished / name, text, overwrite=True)
        for name in (*[_CASE] * isinstance(case, Case), _MANIFEST):
            (self._unfinished / name).replace(self.path / name)
        if not isinstance(case, Case):
            (self.path / _CASE).unlink(missing_ok=True)
        held_open = [name for name in tables if not _moved(self._unfinished / name, self.path / name)]
        self._remember(self.history().after(manifest, finished=True))
        for name in held_open:
            warnings.warn(
                f"{self.path / name} is open in another program, or read-only, and still shows the earlier "
                f"run. This run's table is {self._unfinished / name}; the next run tidies that away",
                stacklevel=1,
            )
        if not held_open:
            shutil.rmtree(self._unfinished, ignore_errors=True)

    def history(self) -> History:
        """The last run of each of the user's own agents. Without its file, the manifests tell it."""
        try:
            return History.model_validate_json((self.path / _HISTORY).read_bytes())
        except (FileNotFoundError, ValidationError):
            history = History()
        for unfinished in filter(self.has_run, (False, True)):
            history = history.after(self.manifest(unfinished), finished=not unfinished)
        return history

    def manifest(self, unfinished: bool = False) -> Manifest:
        """That of the last finished run, or with `unfinished` that of the run that was cut short."""
        path = (self._unfinished if unfinished else self.path) / _MANIFEST
        if not path.is_file():
            raise FileNotFoundError(
                f"{self.path} holds no {_MANIFEST}; give a folder that `mess-restore benchmark --out` wrote"
            )
        try:
            return Manifest.model_validate_json(path.read_bytes())
        except ValidationError as error:
            problem = error.errors()[0]
            if problem["loc"] == ("format_version",):
                found = json.dumps(problem["input"])
                raise ValueError(
                    f"{path} has format version {found}; upgrade mess-restore to read it"
                ) from None
            raise ValueError(f"{path} is damaged, or no benchmark wrote it: {problem['msg']}") from None

    def has_run(self, unfinished: bool = False) -> bool:
        """Whether `manifest` has anything to read."""
        return ((self._unfinished if unfinished else self.path) / _MANIFEST).is_file()

    def case(self, unfinished: bool = False) -> Case | CitySuite:
        """The case or the cities that go with `manifest`."""
        if cities := self.manifest(unfinished).cities:
            return cities
        return load_case((self._unfinished if unfinished else self.path) / _CASE)

    def load(self, episode: EpisodeId) -> Record | None:
        """The episode's record. None if there is none, or if its file is damaged."""
        try:
            record = Record.model_validate_json(self._file(episode).read_bytes())
        except (FileNotFoundError, ValidationError):
            return None
        return record if record.episode_id == episode else None

    def save(self, record: Record) -> None:
        """Store `record`. A played episode that a failure or a shipped result replaces stays as `.bak`."""
        path = self._file(record.episode_id)
        if not _was_played(record) and (earlier := self.load(record.episode_id)) and _was_played(earlier):
            write_atomically(path.with_suffix(".bak"), path.read_bytes(), overwrite=True)
        write_atomically(path, record.to_json(), overwrite=True)

    def _remember(self, history: History) -> None:
        if history.runs:
            write_atomically(self.path / _HISTORY, history.to_json(indent=1), overwrite=True)

    def _file(self, episode: EpisodeId) -> Path:
        agent_digest, disaster_key = episode
        return self.path / _EPISODES / agent_digest / f"{disaster_key}.json"

    def _require_ours(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(f"{self.path} is a file; results need a folder")
        if self.has_run():
            self.manifest()
        elif taken := [n for n in _CONTENT if (self.path / n).exists()]:
            raise FileExistsError(f"{self.path} holds {taken[0]}, which no benchmark wrote; choose another")
        ours = (_MANIFEST, _CASE, *TABLES)
        for path in self._unfinished.glob("*"):
            if path.name not in ours and path.suffix != ".part":
                raise FileExistsError(f"{self._unfinished} holds {path.name}, which no benchmark wrote")


def _describe(folder: Path, manifest: Manifest, case: Case | CitySuite) -> None:
    write_atomically(folder / _MANIFEST, manifest.to_json(indent=1), overwrite=True)
    if isinstance(case, Case):
        save_case(case, folder / _CASE, overwrite=True)
    else:
        (folder / _CASE).unlink(missing_ok=True)


def _moved(source: Path, target: Path) -> bool:
    try:
        source.replace(target)
    except OSError as error:
        if not isinstance(error, PermissionError) and error.errno != errno.EBUSY:  # EBUSY: on a network share
            raise
        return False
    return True


def _was_played(record: Record) -> bool:
    return record.error is None and not record.shipped
