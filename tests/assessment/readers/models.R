# The simulated stock in the CSV files of this folder, as each program would save it.
# The objects have the layout of those programs' results, with only the parts that are read.

at_age <- function(name, folder = ".") {
  as.matrix(read.csv(file.path(folder, paste0(name, ".csv")), row.names = 1, check.names = FALSE))
}
n <- at_age("n"); f <- at_age("f"); m <- at_age("nm"); mature <- at_age("mo")
sw <- at_age("sw"); cw <- at_age("cw"); survey <- at_age("survey"); landed <- at_age("lf")
years <- as.integer(rownames(n)); ages <- seq_len(ncol(n)); before <- 0.2
dying <- n / (f + m) * (1 - exp(-f - m))
caught <- dying * f
ssb <- rowSums(n * exp(-before * (f + m)) * sw * mature)
catch <- rowSums(caught * cw)
selected <- c(0.1, 0.5, rep(1, 6))
seen <- 0.01 * as.vector((n * exp(-0.75 * (f + m)) * sw) %*% selected)
errors <- exp(0.2 * sin(seq_along(years)))

# FLR ------------------------------------------------------------------------------------------
setClass("FLQuant", contains = "array", representation(units = "character"))
slots <- c(
  "stock.n", "harvest", "m", "mat", "stock.wt", "catch.wt", "landings.wt", "discards.wt", "catch.n",
  "landings.n", "discards.n", "harvest.spwn", "m.spwn", "stock", "catch"
)
setClass("FLStock", slots = c(setNames(rep("FLQuant", length(slots)), slots), range = "numeric"))
setClass("FLIndex", representation(index = "FLQuant", range = "numeric", type = "character"))
setClass("FLIndexBiomass", contains = "FLIndex")
setClass("FLIndices", contains = "namedList")

# From a matrix for each unit or iteration, or a series.
quant <- function(..., along = "iter", units = "NA") {
  each <- lapply(list(...), function(x) t(as.matrix(x)))
  names <- list(
    age = if (nrow(each[[1]]) > 1) ages else "all", year = years,
    unit = "unique", season = "all", area = "unique", iter = 1
  )
  names[[along]] <- seq_along(each)
  new("FLQuant", array(unlist(each), lengths(names), names), units = units)
}

# Each unit or iteration has its own multiple of the numbers, F and weights.
flstock <- function(times = 1, harder = times * 0 + 1, heavier = harder, along = "iter") {
  all <- function(of, ...) do.call(quant, c(lapply(seq_along(times), of), along = along, ...))
  same <- function(x) all(function(i) x)
  taken <- function(i) {
    z <- harder[i] * f + m
    times[i] * n * harder[i] * f / z * (1 - exp(-z))
  }
  new("FLStock",
    stock.n = all(function(i) times[i] * n), harvest = all(function(i) harder[i] * f, units = "f"),
    m = same(m), mat = same(mature), stock.wt = all(function(i) heavier[i] * sw),
    catch.wt = same(cw), landings.wt = same(at_age("lw")), discards.wt = same(at_age("dw")),
    catch.n = all(taken), landings.n = all(function(i) taken(i) * landed),
    discards.n = all(function(i) taken(i) * (1 - landed)),
    harvest.spwn = same(0 * n + before), m.spwn = same(0 * n + before),
    stock = all(function(i) times[i] * heavier[i] * rowSums(n * sw)),
    catch = all(function(i) rowSums(taken(i) * cw)),
    range = c(min = 1, max = 8, minfbar = 3, maxfbar = 5)
  )
}

flindices <- function() {
  at_age <- new("FLIndex", index = quant(survey), range = c(startf = 0.7, endf = 0.8), type = "numbers")
  older <- rowSums((n * exp(-0.5 * (f + m)) * sw)[, 3:8]) * errors
  span <- c(min = 3, max = 8, startf = 0.5, endf = 0.5)
  biomass <- new("FLIndexBiomass", index = quant(older), range = span, type = "biomass")
  new("FLIndices", list(at_age, biomass), names = c("autumn", "trawlers"))
}

# SAM ------------------------------------------------------------------------------------------
# The states of F are in reverse order of age. Every pair of the last states has a correlation of 0.5.
sam <- function() {
  rows <- function(x, fleet, ages) cbind(as.matrix(expand.grid(years, fleet, ages)), log(c(x)))
  observed <- rbind(rows(caught, 1, ages), rows(survey, 2, ages), rows(ssb * errors, 3, -1))
  by_fleet <- function(x) array(x, c(dim(x), 1))
  data <- structure(fleetNames = c("Catch", "autumn", "eggs"), list(
    fleetTypes = c(0L, 2L, 3L), sampleTimes = c(0, 0.75, 0.2), years = years,
    aux = observed[, 1:3], logobs = observed[, 4], weight = ifelse(observed[, 2] == 3, 4, NA),
    propMat = mature, stockMeanWeight = sw, catchMeanWeight = by_fleet(cw), natMor = m,
    landFrac = by_fleet(landed), disMeanWeight = by_fleet(at_age("dw")),
    landMeanWeight = by_fleet(at_age("lw")), propF = by_fleet(0 * n + before), propM = 0 * n + before
  ))
  none <- rep(-1L, 8)
  conf <- list(
    minAge = 1, maxAge = 8, maxAgePlusGroup = c(1, 1, 0), keyLogFsta = rbind(7:0, none, none),
    keyQpow = rbind(none, none, none), keyVarLogN = c(0, rep(1, 7)), fbarRange = c(3, 5),
    keyVarObs = rbind(rep(0, 8), c(1, rep(2, 7)), c(3, none[-1])), keyBiomassTreat = c(-1, -1, 0),
    fixVarToWeight = 0
  )
  pl <- list(
    logN = t(log(n)), logF = t(log(f[, 8:1])), logSdLogN = log(c(0.6, 0.12)),
    logSdLogObs = log(c(0.1, 0.5, 0.3, 0.4))
  )
  named <- function(name, x) setNames(log(x), rep(name, length(x)))
  sdrep <- list(
    value = c(named("logssb", ssb), named("logfbar", rowMeans(f[, 3:5])), named("logCatch", catch)),
    estY = c(pl$logN[, length(years)], pl$logF[, length(years)]),
    covY = 0.2^2 * (diag(16) + 1) / 2, pdHess = TRUE, env = new.env()
  )
  obj <- list(fn = compiler::cmpfun(function(x) stop("this is never to be run")))
  structure(
    list(sdrep = sdrep, pl = pl, data = data, conf = conf, opt = list(convergence = 0), obj = obj),
    class = "sam"
  )
}

# WHAM, with two fleets that share the F, and two years of projection ----------------------------
wham <- function() {
  longer <- function(x) rbind(x, x[1:2, , drop = FALSE])
  stacked <- function(...) aperm(simplify2array(lapply(list(...), longer)), c(3, 1, 2))
  regional <- function(x) array(longer(x), c(1, 1, dim(longer(x))))
  column <- function(x, count = 1) matrix(x, length(years), count)
  data <- list(
    n_years_model = length(years), n_ages = 8, n_stocks = 1, n_regions = 1, fracyr_seasons = c(0.5, 0.5),
    spawn_seasons = 1, fracyr_SSB = column(before), mature = stacked(mature), Fbar_ages = 3:5,
    waa = stacked(cw, sw), waa_pointer_fleets = c(1, 1), waa_pointer_ssb = 2, waa_pointer_indices = 2,
    catch_Neff = column(100, 2), use_catch_paa = column(1, 2), use_agg_catch = column(1, 2),
    catch_paa = stacked(caught / rowSums(caught), caught / rowSums(caught)),
    agg_catch = outer(catch, c(0.25, 0.75)), NAA_re_model = 2,
    agg_indices = column(seen * errors), use_indices = column(1), agg_index_sigma = column(0.2),
    index_seasons = 2, fracyr_indices = column(0.25), units_indices = 1,
    selblock_pointer_indices = column(1)
  )
  rep <- list(
    NAA = regional(n), MAA = regional(m), FAA = stacked(0.25 * f, 0.75 * f),
    SSB = longer(column(ssb)), pred_catch = longer(outer(catch, c(0.25, 0.75))),
    pred_indices = column(seen), selAA = list(outer(years * 0 + 1, selected))
  )
  parameters <- list(log_NAA_sigma = log(c(0.6, rep(0.12, 7))), trans_NAA_rho = c(0, 0, 0))
  list(years = years, input = list(data = data), rep = rep, opt = list(convergence = 0), parList = parameters)
}

# ASAP -----------------------------------------------------------------------------------------
asap <- function() {
  row <- function(x) matrix(x, 1, length(years))
  list(
    parms = list(styr = years[1], nfleets = 1),
    options = list(isfecund = 0, frac.yr.spawn = before, Freport.agemin = 3, Freport.agemax = 5),
    control.parms = list(index.month = 10, index.units.aggregate = 1, index.sel.choice = -1),
    WAA.mats = list(WAA.catch.fleet1 = at_age("lw"), WAA.discard.fleet1 = at_age("dw"), WAA.jan1 = sw),
    N.age = n, M.age = m, Z.age = f + m, fecundity = sw * mature, SSB = ssb,
    fleet.FAA = list(FAA.directed.fleet1 = f * landed, FAA.discarded.fleet1 = f * (1 - landed)),
    catch.comp.mats = list(catch.fleet1.ob = caught / rowSums(caught)),
    fleet.catch.Neff.init = row(50),
    catch.obs = row(catch), discard.obs = row(0), catch.pred = row(catch), discard.pred = row(0),
    index.year = list(ind01 = years[-(1:3)]), index.obs = list(ind01 = (seen * errors)[-(1:3)]),
    index.pred = list(ind01 = seen[-(1:3)]), index.sigma = list(ind01 = rep(0.2, length(years) - 3)),
    index.sel = matrix(selected, 1)
  )
}

# BAM, whose landings are in thousands of pounds -------------------------------------------------
bam <- function() {
  pounds <- 1 / 0.45359237
  spawners <- n * exp(-before * (f + m))
  kept <- caught * landed
  index <- 0.01 * as.vector((n * exp(-0.5 * (f + m))) %*% selected)
  dead <- list(
    Ln.cHL = kept, Lw.cHL = kept * at_age("lw") * pounds,
    Dn.cHL = caught - kept, Dw.cHL = (caught - kept) * at_age("dw") * pounds
  )
  run <- list(
    info = list(
      units.biomass = "metric tons", units.landings = "1000 lb whole", units.ssb = "1e9 eggs",
      rec.model = "BH-steep"
    ),
    parms = list(
      styr = years[1], endyr = max(years), spawn.time = before,
      BH.R0 = 60000, BH.steep = 0.7, BH.biascorr = 1.2, R.sigma.par = 0.6,
      msy.klb = 1000, SSBmsy = 300
    ),
    N.age = n, N.age.spawn = spawners, B.age = n * sw, F.age = f, Z.age = f + m,
    SSB.age.pred = spawners * sw * mature, a.series = data.frame(age = ages),
    t.series = data.frame(year = years, SSB = ssb, U.sCT.ob = index * errors, U.sCT.pr = index),
    eq.series = data.frame(SSB.eq = 1000),
    sel.age = list(sel.v.sCT = selected),
    CLD.est.mats = c(dead, list(Lw.total = dead$Lw.cHL, Dw.total = dead$Dw.cHL))
  )
  lapply(run, function(part) if (is.matrix(part)) `colnames<-`(part, ages) else part)
}
