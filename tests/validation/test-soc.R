drive <- function(name) {
  records <- read_table("soc", paste0("panasonic_25c_", name, ".csv.xz"))
  list(
    records = records[c("time_s", "current_a", "voltage_v")],
    soc = 1 + (records$net_ah - records$net_ah[[1]]) / 2.997
  )
}

test_that("the Panasonic cell is tracked from a wrong start with a biased sensor", {
  curve <- ocv_curve(read_table("soc", "panasonic_25c_ocv_c20.csv")[1:3])
  expect_close(attr(curve, "capacity_ah"), 2.997, 0.001)
  model <- esc(drive("mixed1")$records, curve)
  for (name in c("us06", "hwfet")) {
    test <- drive(name)
    late <- test$records$time_s > 300
    for (bias in c(0.05, -0.05)) {
      found <- estimate_soc(
        model, transform(test$records, current_a = current_a + bias), "ckf", 0.7
      )
      scores <- score(found[late, ], test$soc[late])
      worst <- max(abs(found$.pred - test$soc)[late])
      measured(paste(name, bias, "(RMS, worst, coverage)"), c(scores$rmse, worst, scores$picp))
      expect_lte(scores$rmse, 0.015)
      expect_lte(worst, 0.04)
      expect_gte(scores$picp, 0.85)
    }
  }
})

test_that("the end of NASA's discharges is covered on other cells", {
  cells <- c("B0005", "B0006", "B0007", "B0018")
  records <- lapply(setNames(nm = cells), function(cell) {
    subset(read_table("nasa", paste0("curves_", cell, ".csv.xz")), !is.na(cycle))
  })
  pairs <- list(c("B0007", "B0005"), c("B0006", "B0018"))
  rows <- each_of(1:2, function(k) {
    own <- subset(records[[pairs[[k]][[1]]]], cycle == 3)
    model <- esc(own[own$step == "discharge", ], ocv_curve(own), order = 2)
    finished <- subset(do.call(rbind, records[pairs[[k]]]), step == "discharge")
    new <- subset(do.call(rbind, records[pairs[[3 - k]]]), step == "discharge")
    key <- paste(new$cell, new$cycle)
    new$end <- ave(ifelse(new$voltage_v <= 2.7, new$time_s, Inf), key, FUN = min)
    calibrated <- quietly(end_of_discharge(model, new, 2.7, finished = finished))
    some <- new$cycle %% sized(80, 8) == 1
    paper <- quietly(end_of_discharge(model, new[some, ], 2.7))
    rows <- data.frame(key, new[c("time_s", "end")], calibrated, paper = NA, bounded = NA)
    rows$paper[some] <- paper$.pred_lower <= new$end[some] & new$end[some] <= paper$.pred_upper
    rows$bounded[some] <- is.finite(paper$.pred_upper)
    rows[rows$time_s < rows$end, ]
  })
  rows <- do.call(rbind, rows)
  half <- rows[rows$time_s >= rows$end / 2, ]
  half <- half[!duplicated(half$key), ]
  widths <- (half$.pred_upper - half$.pred_lower) / half$end
  found <- measured(
    "NASA (coverage; median and mean width half-way)",
    c(score(rows, rows$end, 0.99)$picp, median(widths), mean(widths))
  )
  measured(
    "The paper's interval (coverage; where bounded; share bounded)",
    c(
      mean(rows$paper, na.rm = TRUE), mean(rows$paper[which(rows$bounded)]),
      mean(rows$bounded, na.rm = TRUE)
    )
  )
  expect_gte(found[[1]], 0.97)
  expect_lt(max(found[2:3]), 0.15)
})
