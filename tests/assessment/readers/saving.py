"""Having real R save the simulated stock, as the programs of other assessments do."""

from pathlib import Path

from tests.r import rscript
from validation.look_alikes import ices

STOCK = ices.simulate()


def save(code, folder):
    """Run code that has the functions of models.R. It runs in the folder."""
    tables = folder.with_name(f"{folder.name} tables")
    for name in STOCK.tables:
        ices.write_table(STOCK, name, tables / f"{name}.csv")
    models = Path(__file__).with_name("models.R").read_text("utf-8")
    models = models.replace('folder = "."', f'folder = "{tables.as_posix()}"')
    folder.mkdir(exist_ok=True)
    printed = rscript(models + code, folder)
    (folder / "script.R").unlink()
    return printed
