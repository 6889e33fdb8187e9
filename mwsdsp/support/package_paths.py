"""Where the model files are."""

from pathlib import Path

from mwsdsp.errors import MwsdspError

PACKAGE = Path(__file__).parents[1]
MINIZINC = PACKAGE / "minizinc"


def check_model_folders() -> None:
    """Raise an error with advice if git checked out the two symbolic links as plain files."""
    for name in ("models", "minizinc"):
        if not (PACKAGE / name).is_dir():
            raise MwsdspError(
                f"{PACKAGE / name} should be a link to the folder {name}/, but the checkout was made "
                "without symbolic links; clone with `git clone -c core.symlinks=true`, or replace the "
                "file by a copy of that folder, and install again"
            )
