"""Where the bundled sample study is."""

from pathlib import Path


def sample_study() -> Path:
    """A wheel carries the sample inside the package; a checkout has it at the top."""
    package = Path(__file__).parent
    folder = package / "sample_data"
    return (folder if folder.is_dir() else package.parents[1] / "sample_data") / "study.toml"
