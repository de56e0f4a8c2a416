"""The folder in which a benchmark keeps each episode as it ends.

The manifest, the case and the tables at its top are those of the last run that finished. A run in progress
keeps its own in `unfinished/`, and moves them up at its end. No episode is ever deleted.
"""

import json
import shutil
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout
from pydantic import ValidationError

from mess_agents.evaluation.playing.cities import CitySuite
from mess_agents.evaluation.playing.records import EpisodeId, Record
from mess_agents.evaluation.storing.manifest import Manifest
from mess_env.case import Case
from mess_env.files import write_atomically
from mess_env.loading import load_case, save_case

TABLES = ("summary.csv", "summary.json", "summary.md", "summary.tex", "episodes.csv")
_MANIFEST, _CASE, _EPISODES, _UNFINISHED = "benchmark.json", "case.json", "episodes", "unfinished"
_LOCK = ".lock"


class ResultsFolder:
    """Reads and writes the folder at `path`. Writers hold it with `locked`; readers need not."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._unfinished = path / _UNFINISHED

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The operating system lets go of the lock if this process is killed."""
        self._require_ours()
        self.path.mkdir(parents=True, exist_ok=True)
        with ExitStack() as held:
            try:
                held.enter_context(FileLock(self.path / _LOCK, timeout=0))
            except Timeout:
                raise FileExistsError(
                    f"another benchmark is writing to {self.path}; wait for it, or choose another folder"
                ) from None
            except NotImplementedError:
                warnings.warn(
                    f"{self.path} cannot be locked; run one benchmark at a time in it", stacklevel=1
                )
            yield

    def begin(self, manifest: Manifest, case: Case | CitySuite) -> None:
        """Note that a run has begun. Until some run has finished, the folder's top describes this one too."""
        if not (self.path / TABLES[0]).exists():
            _describe(self.path, manifest, case)
        _describe(self._unfinished, manifest, case)

    def finish(self, tables: Mapping[str, str]) -> None:
        """Make the run that began the folder's latest. `tables` holds the text of each of `TABLES`.

        All is written before anything is replaced, so that a full disk leaves the earlier run as it was.
        """
        for name, text in tables.items():
            write_atomically(self._unfinished / name, text, overwrite=True)
        has_case = (self._unfinished / _CASE).exists()
        for name in (*tables, *[_CASE] * has_case, _MANIFEST):
            (self._unfinished / name).replace(self.path / name)
        if not has_case:
            (self.path / _CASE).unlink(missing_ok=True)
        shutil.rmtree(self._unfinished, ignore_errors=True)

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

    def _file(self, episode: EpisodeId) -> Path:
        agent_digest, disaster_key = episode
        return self.path / _EPISODES / agent_digest / f"{disaster_key}.json"

    def _require_ours(self) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(f"{self.path} is a file; results need a folder")
        if self.has_run():
            self.manifest()
        elif taken := [n for n in (_CASE, _EPISODES, _UNFINISHED, *TABLES) if (self.path / n).exists()]:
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


def _was_played(record: Record) -> bool:
    return record.error is None and not record.shipped
