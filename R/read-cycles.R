#' Read cycles or check-ups from tables and cycler exports
#'
#' Reads files, folders, workbooks and archives into one table with a row for each cell and cycle,
#' or check-up. It knows the exports of most cyclers, and plain tables, by their content.
#' `vignette("files")` lists them, and the checks. [how_read()] says what was understood.
#'
#' The separator, the decimal mark, Unicode encodings and compression are recognised. Titles, blank
#' rows and closing remarks are skipped, and a row of units joins the header. Columns are found in
#' any letter case under their common names, and units are converted. Cell names stay text, so `007`
#' is not 7.
#'
#' **Records** state their charge twice: in the cycler's counters, and in current times time. The
#' voltage shows which way it flowed. From these come what each counter counts, the sign of the
#' current, and units that the header leaves open. The capacity is the counter's; where it is over
#' 2 % from the current's, a warning names both. Without a counter the current is integrated, but
#' never across a gap in the log.
#'
#' **Cycles** are the file's. If it has no numbers, or whole discharges share one, the discharges
#' are counted, with a warning. A cycle's capacity is all that it discharged.
#'
#' **Cells.** A file without a column of cells is one cell, named after the file; so is each sheet
#' that does not go on from the one before. Files that get the same name are one test. They are put
#' in the order of their dates, or else are continued in the order given (in a folder, by name, with
#' numbers in order). If the cycles start again, they are numbered on.
#'
#' **Check-ups.** A table without cycles is a history if it has a clock: days or another span of
#' time, dates, equivalent full cycles or throughput. A time or a date becomes `days`; dates count
#' from each cell's first.
#'
#' @section Limits:
#' | A file is refused if it has over | Option |
#' |---|---|
#' | 4 gigabytes, once unpacked | `cyclelife.max_file_gb` |
#' | 5000 times its packed size, once unpacked | `cyclelife.max_compression` |
#' | 1024 kilobytes in a line | `cyclelife.max_line_kb` |
#' | 5000 columns | `cyclelife.max_columns` |
#'
#' A compressed file is judged first by how its start unpacks. The header must be within the first
#' two megabytes.
#'
#' @param path A character vector of files or folders. Its names, if any, name the cells.
#' @param columns A named character vector, for columns that are not recognised:
#'   `c(cell = "Sample", capacity_ah = "Q")` says what they are called in the file. Or `NULL`.
#' @param decimal A string, `"."` or `","`, or `NULL` to recognise it.
#' @param encoding A string such as `"CP1251"` (see [iconvlist()]). With `NULL`, text that is not
#'   Unicode is read as Western European Windows.
#' @param format A description from [cycler_format()], or `NULL`.
#' @param cell_pattern A string or `NULL`: a regular expression for the part of a file's name that
#'   names its cell.
#' @param conditions A data frame, or the path of a table, with a row for each `cell`. Its other
#'   columns are joined on. Or `NULL`.
#' @param wide A logical value: whether each column but the clock is one cell's capacity. With
#'   `NULL`, that is so if none is named as a capacity and all are of one size.
#' @param count A logical value: whether to count the discharges from 1, or to keep the file's cycle
#'   numbers. With `NULL` they are counted only where the file's do not tell them apart.
#' @param dates A string, `"dmy"` or `"mdy"`, for dates such as 01/02/2024. With `NULL`, the file
#'   must show which it is.
#' @return A data frame of `cell`, `cycle` and `capacity_ah`, the discharge capacity. A table keeps
#'   its rows and its other columns, named in lower case. Check-ups have `days` in place of `cycle`,
#'   and a capacity that is only a percentage is `capacity_rel`, on which 1 is 100 %. Records add:
#'
#'   * `charge_capacity_ah`, `discharge_energy_wh`, `charge_energy_wh`, the coulombic `efficiency`,
#'     `charge_time_min`, `min_current_a`, `min_voltage_v`, `max_voltage_v` and the temperatures;
#'   * `complete`, which is `FALSE` if the discharge is absent or the log cuts it short;
#'   * `days` from the start of the test to the end of the discharge, with the time between dated
#'     files, and `throughput_ah`, all charge and discharge up to the end of the cycle;
#'   * `discharge_current_a`, the mean over the charge that was drawn;
#'   * `file_cycle`, the file's number, if the discharges were counted.
#' @seealso [how_read()], [pick_checkups()], [clean_cycles()]
#' @examples
#' cells <- read_cycles(system.file("extdata", "simulated_test.csv.gz", package = "cyclelife"))
#' head(cells)
#' @export
read_cycles <- function(path, columns = NULL, decimal = NULL, encoding = NULL, format = NULL,
                        cell_pattern = NULL, conditions = NULL, wide = NULL, count = NULL,
                        dates = NULL) {
  options <- read_options(
    columns, decimal, encoding, format, cell_pattern, conditions, count, dates
  )
  if (!is.null(wide)) options$wide <- check_flag(wide)
  read <- function(source) {
    (if (source$layout$holds == "records") record_parts else table_parts)(source, options)
  }
  with_account({
    cells <- read_parts(path, options, read, function(parts) finish_cell(parts, options))
    label <- if (length(path) == 1) unname(path) else "The input"
    holds <- fields_of(cells, "holds")
    table <- bind_tables(lapply(cells, `[[`, "table"))
    if (any(holds == "check-ups")) table <- with_days(table, options$dates, label)
    warn_about_keys(table, label)
    leading <- c("cell", if (all(holds == "check-ups")) "days" else "cycle", "capacity_ah")
    table <- table[union(intersect(leading, names(table)), names(table))]
    join_conditions(table, conditions, if (all(holds == "records")) clock_columns)
  })
}

finish_cell <- function(parts, options) {
  records <- fields_of(parts, "holds") == "records"
  if (any(records) && !all(records)) {
    stop_cyclelife(
      "Cell {some(parts[[1]]$name)} has both records and a table of cycles.", i = "Give one kind."
    )
  }
  table <- if (any(records)) records_to_cycles(parts, options) else continue_tables(parts)$table
  list(table = with_cell(table, parts[[1]]$name), holds = parts[[1]]$holds)
}
