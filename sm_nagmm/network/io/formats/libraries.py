"""Call the readers of other libraries, and word what goes wrong in them."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from sm_nagmm.exceptions import WeightsError

_INSTALLED_AS = {"odf": "odfpy"}


def package(name: str, path: Path) -> ModuleType:
    """Import an optional package that reading ``path`` needs."""
    try:
        return importlib.import_module(name)
    except ImportError:
        project = _INSTALLED_AS.get(name, name)
        raise WeightsError(
            f"Reading {path} needs the package {project}. Install it: pip install {project}"
        ) from None


@contextmanager
def through_library(path: Path) -> Iterator[None]:
    """Name the file in whatever a library's reader raises, and hide its remarks on islands."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (WeightsError, PermissionError):
        raise
    except Exception as error:
        raise WeightsError(
            f"{path} cannot be read as a {path.suffix} file ({type(error).__name__}: {error}). "
            "Export it again, or save the links as a CSV file."
        ) from error
