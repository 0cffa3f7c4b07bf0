# One side of populations.py: theophylline by nlme's closed form, and by nlmixr2 if it is installed.
# Each is fitted twice, and what the first fit takes longer counts as compiling.
table <- read.csv(commandArgs(trailingOnly = TRUE)[1])

report <- function(tool, fit, values) {
  seconds <- sapply(1:2, function(k) system.time(found <<- fit())[["elapsed"]])
  cells <- signif(c(values(found), seconds[2], max(seconds[1] - seconds[2], 0)), 3)
  cat("|", paste(c(tool, cells), collapse = " | "), "|\n")
}

readings <- table[table$EVID == 0, ]
readings$dose <- table$AMT[table$EVID == 1][match(readings$ID, table$ID[table$EVID == 1])]
oral <- function(t, dose, ka, cl, v) dose * ka / (v * ka - cl) * (exp(-cl / v * t) - exp(-ka * t))
report("nlme", function() {
  nlme::nlme(
    DV ~ oral(TIME, dose, exp(lka), exp(lcl), exp(lv)),
    data = readings, fixed = lka + lcl + lv ~ 1, random = nlme::pdDiag(lka + lcl + lv ~ 1),
    groups = ~ID, start = c(lka = 0.45, lcl = 1, lv = 3.45), method = "ML"
  )
}, function(fit) c(exp(nlme::fixef(fit)), as.numeric(nlme::VarCorr(fit)[, "StdDev"])))

if (requireNamespace("nlmixr2", quietly = TRUE)) {
  suppressMessages(library(nlmixr2))
  oral_model <- function() {
    ini({
      lka <- 0.45
      lcl <- 1
      lv <- 3.45
      eta.ka ~ 0.6
      eta.cl ~ 0.3
      eta.v ~ 0.1
      noise <- 0.7
    })
    model({
      ka <- exp(lka + eta.ka)
      cl <- exp(lcl + eta.cl)
      v <- exp(lv + eta.v)
      d / dt(gut) <- -ka * gut
      d / dt(blood) <- ka * gut - cl / v * blood
      conc <- blood / v
      conc ~ add(noise)
    })
  }
  report("nlmixr2, FOCEI", function() {
    nlmixr2(oral_model, table, "focei", foceiControl(print = 0, calcTables = FALSE))
  }, function(fit) c(exp(fit$theta[1:3]), sqrt(diag(fit$omega)), fit$theta[4]))
}
