panasonic <- function(name) read_drive(paste0("panasonic_", name), 2.997)
panasonic_curve <- function() ocv_curve(read_table("soc", "panasonic_25c_ocv_c20.csv")[1:3])

test_that("the Panasonic cell is tracked from a start under load, from 25 to -20 C", {
  curve <- panasonic_curve()
  expect_close(attr(curve, "capacity_ah"), 2.997, 0.001)
  chambers <- c("25c", "10c", "0c", "n10c", "n20c")
  fitted <- c(list(three = chambers[c(1, 3, 5)]), setNames(as.list(chambers), chambers))
  models <- each_of(fitted, function(own) esc(lapply(paste0(own, "_mixed1"), panasonic), curve))
  drives <- lapply(setNames(paste0(chambers, "_us06"), chambers), panasonic)
  judge <- function(label, model, drive, limits, warns = FALSE) {
    scores <- mapply(tracking_scores, models[model], drives[drive])
    found <- recorded("tracking", label, rowMeans(scores))
    expect_lte(found[["rms"]], limits[[1]])
    expect_gte(found[["inside"]], 85)
    expect_lte(found[["half_width"]], limits[[2]])
    expect_equal(found[["warned"]], as.numeric(warns))
  }
  judge("Own temperature", chambers, chambers, c(3.5, 6))
  judge("Between three", "three", c("10c", "n10c"), c(4, 8))
  judge("25 C alone", "25c", chambers[-1], c(7, 22), warns = TRUE)

  full <- mapply(
    tracking_scores, models["25c"], rep(list(drives[["25c"]], panasonic("25c_hwfet")), each = 2),
    from = 1, bias = c(0.05, -0.05)
  )
  recorded("tracking", "From full", c(rowMeans(full), `worst of all` = max(full["worst", ])))
  expect_true(all(full[c("rms", "worst", "half_width", "warned"), ] <= c(1.5, 4, 4, 0)))
  expect_gte(min(full["inside", ]), 90)
})

test_that("the band holds an LFP cell on the drives that were not fitted", {
  curve <- ocv_curve(read_table("soc", "calce_20c_ocv.csv.xz"))
  names <- paste0("calcea_20c_", c("dst", "us06", "fuds"))
  drives <- lapply(names, read_drive, attr(curve, "capacity_ah"))
  scores <- do.call(cbind, each_of(1:3, function(k) {
    mapply(tracking_scores, list(esc(drives[[k]], curve)), drives[-k])
  }))
  recorded("tracking", "LFP", rowMeans(scores))
  expect_gte(min(scores["inside", ]), 80)
  expect_lte(max(scores["half_width", ]), 20)
  expect_equal(sum(scores["warned", ]), 0)
})

test_that("the end of NASA's discharges is covered on other cells", {
  cells <- c("B0005", "B0006", "B0007", "B0018")
  records <- lapply(setNames(nm = cells), function(cell) {
    subset(read_table("nasa", paste0("curves_", cell, ".csv.xz")), !is.na(cycle))
  })
  pairs <- list(c("B0007", "B0005"), c("B0006", "B0018"))
  rows <- each_of(sized(1, 1:2), function(k) {
    own <- subset(records[[pairs[[k]][[1]]]], cycle == 3)
    model <- esc(own[own$step == "discharge", ], ocv_curve(own), order = 2)
    finished <- subset(do.call(rbind, records[pairs[[k]]]), step == "discharge")
    new <- subset(do.call(rbind, records[pairs[[3 - k]]]), step == "discharge")
    key <- paste(new$cell, new$cycle)
    new$end <- ave(ifelse(new$voltage_v <= 2.7, new$time_s, Inf), key, FUN = min)
    calibrated <- quietly(end_of_discharge(model, new, 2.7, finished = finished))
    some <- new$cycle %% sized(80, 8) == 1
    paper <- quietly(end_of_discharge(model, new[some, ], 2.7))
    rows <- data.frame(key, new[c("time_s", "end")], calibrated, paper = NA, width = NA)
    rows$paper[some] <- paper$.pred_lower <= new$end[some] & new$end[some] <= paper$.pred_upper
    rows$width[some] <- (paper$.pred_upper - paper$.pred_lower) / new$end[some]
    rows[rows$time_s < rows$end, ]
  })
  rows <- do.call(rbind, rows)
  half <- rows[rows$time_s >= rows$end / 2, ]
  half <- half[!duplicated(half$key), ]
  widths <- (half$.pred_upper - half$.pred_lower) / half$end
  found <- recorded("end of discharge", "calibrated", c(
    picp = score(rows, rows$end, 0.99)$picp, width = median(widths), `mean width` = mean(widths)
  ))
  paper <- rows[!is.na(rows$width), ]
  bounded <- paper[is.finite(paper$width), ]
  recorded("end of discharge", "uncalibrated", c(
    bounded = nrow(bounded) / nrow(paper), picp = mean(bounded$paper), width = median(bounded$width)
  ))
  expect_gte(found[[1]], 0.97)
  expect_lt(max(found[2:3]), 0.15)
})
