# Writes sample.rds from sample.csv, which is messy.sample(): Rscript make.R
d <- read.csv("sample.csv", encoding = "UTF-8")
labelled <- function(x, labels, ...) {
  structure(x, labels = labels, ..., class = c("haven_labelled_spss", "haven_labelled", "vctrs_vctr", typeof(x)))
}
gap <- function(x, value = NA) replace(x, 4, value)
d <- list(
  county = factor(d$county, c(unique(d$county), "unused")),
  age = d$age,
  sex = labelled(ifelse(d$sex == "male", 1, 2), c(male = 1, female = 2)),
  income = d$income,
  rich = d$income > 2000,
  day = as.Date("2024-01-01") + d$age,
  gap_factor = gap(factor(d$sex)),
  gap_text = gap(d$sex),
  gap_integer = gap(d$age),
  gap_logical = gap(d$age > 40),
  gap_code = labelled(gap(d$income, -9), c(refused = -9), na_values = -9),
  gap_range = labelled(gap(d$age, 998L), c(unknown = 998L), na_range = c(990, 999)),
  twice = d$age,
  twice = d$income
)
saveRDS(structure(d, row.names = c(NA, -60L), class = c("tbl_df", "tbl", "data.frame")), "sample.rds")
