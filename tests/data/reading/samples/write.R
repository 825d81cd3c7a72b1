# Writes trial.csv again as R and haven do. Run it in this folder.
library(haven)
d <- read.csv("trial.csv", na.strings = "")
write_sas(d, "trial.sas7bdat")
write.table(d, "trial.txt", sep = "\t")
d$entry <- as.Date("2020-01-01") + seq_len(nrow(d))
d$exit <- as.POSIXct(d$entry) + d$days * 86400
d$days <- as.difftime(d$days / 7, units = "weeks")
d$died <- d$died == 1
d$stage <- factor(d$stage)
d$sex <- labelled(match(d$sex, c("f", "m")), c(f = 1L, m = 2L))
d$age <- labelled_spss(ifelse(is.na(d$age), 999, d$age), c(unknown = 999), na_values = 999)
saveRDS(tibble::as_tibble(d), "trial.rds")
saveRDS(list(a = 1), "list.rds")
