# A rule is given one replicate's situation, and returns its quota.

# Fish at FMSY, but halve the quota whenever the stock may well be below 30% of K.
cautious <- function(situation, risk = 0.2) {
  stock <- situation$estimate # each of its vectors has a value for each weighted posterior draw
  quota <- stock$quantile(stock$catch_at_fmsy(), 0.5)
  if (stock$mean(stock$depletion < 0.3) > risk) quota / 2 else quota
}

# The file is run afresh for each replicate, so a variable here is that replicate's memory.
at_first <- NULL

# Start at a given catch, and then move it in proportion to the mean of the latest surveys.
follow_survey <- function(situation, catch, years = 3) {
  survey <- situation$data$indices$survey$values # NaN in a year without one
  recent <- mean(tail(survey[!is.na(survey)], years))
  if (is.null(at_first)) at_first <<- recent
  catch * recent / at_first
}
