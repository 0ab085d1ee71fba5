"""Running a user's R code, in one R process that lasts from call to call. It needs base R alone."""
