"""The project that a command's paths stand for."""

from collections.abc import Sequence
from pathlib import Path

from trueup.local.files import files_below, is_folder
from trueup.local.manifests import distinct, objects_in, read_paths
from trueup.local.project import Project


def load_project(paths: Sequence[Path], folder: Path | None = None, namespace: str = "default") -> Project:
    """Bad input never raises: it becomes a finding."""
    written, findings = read_paths(paths)
    objects, faults = objects_in(written, namespace)
    objects, repeats = distinct(objects)
    return Project((folder or _folder(paths)).absolute(), objects, findings + faults + repeats)


def project_files(paths: Sequence[Path]) -> list[Path]:
    """The files whose edits may change the project."""
    return [each for path in paths for each in (files_below(path) if is_folder(path) else [path])]


def _folder(paths: Sequence[Path]) -> Path:
    if paths and is_folder(paths[0]):
        return paths[0]
    return Path() if not paths or Path("dbt_project.yml").exists() else paths[0].parent
