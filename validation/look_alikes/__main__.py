from mse.examples import FOLDER
from validation.look_alikes.ices import simulate, write_taf
from validation.look_alikes.report import write_run
from validation.look_alikes.synthesis import Model

write_run(Model(sexes=2, years=25), FOLDER / "stock_synthesis" / "run")
write_taf(simulate(years=35), FOLDER / "ices" / "taf")
