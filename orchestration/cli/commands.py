"""The application with all its commands, which each of these modules adds as it is imported."""

from orchestration.cli import assessing, exporting, procedures, studying  # noqa: F401
from orchestration.cli.options import app

__all__ = ["app"]
