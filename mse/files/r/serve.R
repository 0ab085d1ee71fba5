# Runs users' R code for a Python process, until that closes the connection. See process.py.
#
# Users' code runs in the global environment, as it would at their own prompt. Each instance has its
# own set of global variables, which is put in place for its requests and taken away after them.
# Nothing here looks in the global environment, so nothing that users define can change it.

local(envir = new.env(parent = baseenv()), {
  MONTH <- 30 * 24 * 3600 # the longest wait that every system allows

  instances <- new.env() # by id
  parsed <- new.env() # by digest
  warned <- character()
  current <- NULL # the instance whose request is being served

  # Messages ------------------------------------------------------------------------------------

  connection <- socketConnection(
    "127.0.0.1", as.integer(Sys.getenv("MSE_R_PORT")),
    blocking = TRUE, open = "a+b", timeout = MONTH
  )
  writeBin(charToRaw(Sys.getenv("MSE_R_PASSWORD")), connection)

  # The size of the text and the number of vectors; the text; the vectors' lengths; their numbers.
  send <- function(kind, text = "", vectors = list()) {
    bytes <- function(values) writeBin(values, raw(), endian = "big")
    text <- charToRaw(enc2utf8(paste(kind, text)))
    numbers <- as.double(unlist(vectors, use.names = FALSE))
    numbers[is.na(numbers)] <- NaN
    sizes <- c(length(text), length(vectors))
    writeBin(c(bytes(sizes), text, bytes(lengths(vectors, FALSE)), bytes(numbers)), connection)
  }

  ask <- function(name, ...) {
    arguments <- list(...)
    for (argument in arguments) {
      if (!is.numeric(argument) && !is.logical(argument)) {
        stop(name, " takes numbers, not ", class(argument)[1], call. = FALSE)
      }
    }
    send("question", name, arguments)
    answer <- unserialize(connection)
    if (!is.null(answer$refusal)) stop(answer$refusal, call. = FALSE)
    answer$value
  }

  # What a rule is given ------------------------------------------------------------------------

  strictly <- function(x, name, ...) {
    if (is.character(name) && !name[1] %in% names(x)) {
      choices <- if (length(x)) toString(names(x)) else "nothing"
      stop("there is no '", name[1], "'. Choose from: ", choices, call. = FALSE)
    }
    .subset2(x, name)
  }
  registerS3method("$", "mse_strict", strictly)
  registerS3method("[[", "mse_strict", strictly)

  # Its parts are fetched when they are first used, since some are costly and some may not exist.
  new_estimate <- function(quantities, is_current) {
    fetch <- function(...) {
      if (!is_current()) stop("this estimate is an earlier year's. Keep its numbers instead")
      ask(...)
    }
    estimate <- list2env(parent = globalenv(), list(
      mean = function(values) fetch("mean", values),
      quantile = function(values, level) fetch("quantile", values, level),
      catch_at = function(f, ages) fetch("catch_at", f, ages),
      catch_at_fmsy = function(fraction = 1) fetch("catch_at_fmsy", fraction),
      catch_at_spr = function(spr, fraction = 1) fetch("catch_at_spr", spr, fraction)
    ))
    lapply(quantities, function(name) delayedAssign(name, fetch(name), assign.env = estimate))
    class(estimate) <- "mse_strict"
    estimate
  }

  # Running users' code -------------------------------------------------------------------------

  run <- function(script, where) {
    if (is.null(parsed[[script$digest]])) {
      lines <- strsplit(script$text, "\n", fixed = TRUE)[[1]]
      parsed[[script$digest]] <- parse(
        text = lines, srcfile = srcfilecopy(script$file, lines), encoding = "UTF-8"
      )
    }
    eval(parsed[[script$digest]], where)
  }

  # Workers may not have the user's files, so `source` takes the text that came with the study.
  source_stored <- function(file, local = FALSE, ...) {
    if (!is.character(file) || !file %in% names(current$helpers)) {
      stop(
        "cannot source ", deparse(file)[1], ". It must be a file that is named in plain quotes, ",
        "from the folder of ", current$script$file
      )
    }
    where <- if (is.environment(local)) local else if (local) parent.frame() else globalenv()
    invisible(list(value = run(current$helpers[[file]], where), visible = FALSE))
  }
  attach(list(source = source_stored), name = "bayes-mse", warn.conflicts = FALSE)

  # A fault of the function as a whole, which has no line.
  refuse <- function(...) stop(structure(
    list(message = paste0(...), call = NULL),
    class = c("mse_refusal", "error", "condition")
  ))

  # Keys must match in full, though R would let a few letters stand for an argument.
  check_settings <- function(rule, keys) {
    arguments <- formals(args(rule))
    if (!length(arguments)) refuse("must take the situation as its first argument")
    others <- arguments[-1][names(arguments)[-1] != "..."]
    takes_any <- "..." %in% names(arguments)
    for (key in setdiff(keys, names(others))) {
      if (!takes_any || any(startsWith(setdiff(names(arguments), keys), key))) {
        choices <- if (length(others)) toString(names(others)) else "none"
        refuse("has no argument '", key, "'. After the situation, it has: ", choices)
      }
    }
    if (names(arguments)[1] %in% keys) refuse("takes the situation as '", names(arguments)[1], "'")
    required <- names(others)[vapply(others, function(x) identical(x, quote(expr = )), NA)]
    for (name in setdiff(required, keys)) refuse("needs a value for its argument '", name, "'")
  }

  open_instance <- function(request) {
    setwd(request$folder)
    run(request$script, globalenv())
    rule <- get0(request$name, globalenv(), mode = "function", inherits = FALSE)
    if (is.null(rule)) {
      functions <- names(Filter(is.function, as.list(globalenv(), sorted = TRUE)))
      refuse("is not defined. The file's functions are: ", toString(functions))
    }
    check_settings(rule, as.character(names(request$settings)))
    current$rule <- rule
    list()
  }

  call_instance <- function(request) {
    is_current <- TRUE
    on.exit(is_current <- FALSE)
    situation <- request$argument
    situation$estimate <- new_estimate(situation$estimate, function() is_current)
    given <- list(rule = current$rule, situation = situation)
    quota <- eval(as.call(c(quote(rule), quote(situation), current$settings)), given, globalenv())
    if (length(quota) != 1 || !(is.numeric(quota) || is.logical(quota) && is.na(quota))) {
      refuse("must return one number, not ", class(quota)[1], " of length ", length(quota))
    }
    list(as.double(quota))
  }

  # Where the user's code has got to, in the words that follow its name.
  place <- function() {
    references <- Filter(Negate(is.null), lapply(sys.calls(), attr, "srcref"))
    if (!is.null(current$rule)) references <- c(list(attr(current$rule, "srcref")), references)
    files <- vapply(references, function(each) toString(attr(each, "srcfile")$filename), "")
    last <- function(among) rev(which(files %in% among))[1]
    own <- last(current$script$file)
    helper <- last(vapply(current$helpers, function(each) each$file, ""))
    paste0(
      "",
      if (!is.na(own)) sprintf(", line %d,", references[[own]][1]),
      if (!is.na(helper)) sprintf(" in %s, line %d,", files[helper], references[[helper]][1])
    )
  }

  # Each is printed once, since a rule is called thousands of times.
  print_warning <- function(warning) {
    if (getOption("warn") >= 2) return()
    text <- paste0(current$script$file, ":", current$name, place(), " warns: ")
    if (getOption("warn") >= 0 && !text %in% warned) {
      warned <<- c(warned, text)
      cat(text, conditionMessage(warning), "\n", sep = "", file = stderr())
    }
    if (!is.null(findRestart("muffleWarning"))) invokeRestart("muffleWarning")
  }

  serve <- function(request) {
    rm(list = as.character(request$forget), envir = instances)
    if (request$kind == "open") {
      instances[[request$id]] <- list2env(request[c("script", "helpers", "name", "settings")])
    }
    current <<- instances[[request$id]]
    list2env(as.list(current$globals), globalenv())
    set.seed(request$seed, "Mersenne-Twister", "Inversion", "Rejection")
    where <- ""
    result <- tryCatch(
      withCallingHandlers(
        if (request$kind == "open") open_instance(request) else call_instance(request),
        error = function(error) where <<- place(),
        warning = print_warning
      ),
      mse_refusal = function(refusal) paste("", conditionMessage(refusal)),
      error = function(error) paste0(where, " raised an error: ", conditionMessage(error)[1])
    )
    current$globals <- as.list(globalenv(), all.names = TRUE)
    rm(list = names(globalenv()), envir = globalenv())
    flush(stdout())
    if (is.character(result)) send("failure", result) else send("result", vectors = result)
  }

  for (locale in c("C.UTF-8", "en_US.UTF-8")) {
    if (!l10n_info()[["UTF-8"]]) suppressWarnings(Sys.setlocale("LC_CTYPE", locale))
  }
  repeat {
    request <- tryCatch(unserialize(connection), error = function(closed) quit(save = "no"))
    serve(request)
  }
})
