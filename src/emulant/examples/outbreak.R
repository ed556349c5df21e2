# A Reed-Frost epidemic in a village of 2,000. It needs base R only.
# Emulant runs:  Rscript outbreak.R inputs.csv outputs.csv
paths <- commandArgs(trailingOnly = TRUE)
params <- read.csv(paths[1], check.names = FALSE)
set.seed(params$seed)

people <- 2000
infectious <- 20
susceptible <- round(people * (1 - params$immune)) - infectious
cases <- numeric(10)
for (week in seq_along(cases)) {
  risk <- 1 - exp(-params$reproduction * infectious / people)
  infectious <- rbinom(1, susceptible, risk)
  susceptible <- susceptible - infectious
  cases[week] <- infectious
}

# One row gives single outputs. Several rows with a time column give series.
write.csv(data.frame(time = seq_along(cases), cases = cases), paths[2], row.names = FALSE)
