# Writes kinds.rds and unmarked.rds, in a UTF-8 locale: Rscript kinds.R
library(bit64)
d <- data.table::data.table(y = c(1.5, 2.5, 4, 8))
d$tract <- as.integer64(c("9007199254740993", "9007199254740992", "-5", NA))
d$day <- as.Date(c("2024-01-15", "1969-12-31", "2024-01-15", NA))
d$whole_day <- data.table::as.IDate(d$day)
d$moment <- as.POSIXct(c("2024-01-15 00:00", "2024-07-01 10:30", NA, NA), tz = "Europe/Warsaw")
d$marked <- iconv(c("Köln", "Málaga", "Köln", NA), "UTF-8", "latin1")
d$script <- factor(c("東京", "Київ", "Łódź", NA))
d$with_na <- addNA(factor(c("a", "b", "a", NA)))
d$letters <- haven::labelled(c("f", "m", "f", NA), c(Female = "f", Male = "m"))
d$numbered <- as.character(c(1L, 2L, 1L, NA))
d$sequence <- 1:4
d <- as.data.frame(d)
d$scaled <- scale(c(1, 2, 3, NA))
d$matrix <- matrix(1:8, 4)
d$list <- list(1, "a", NULL, asNamespace("base"))
d$nested <- data.frame(a = 1:4, b = 1:4)
d$clock <- as.POSIXlt(d$moment)
d$complex <- 1i * 1:4
d$raw <- as.raw(1:4)
d$blobs <- lapply(1:4, as.raw)
attr(d, "formula") <- y ~ day
saveRDS(d, "kinds.rds")

# Text in a code page that the file does not name, as old versions of R on Windows saved it.
places <- iconv(c("Łódź", "Gdańsk", "Białystok", "Świętochłowice"), "UTF-8", "cp1250")
Encoding(places) <- "unknown"
saveRDS(data.frame(y = d$y, place = places), "unmarked.rds", version = 2)
