#' Read cycles from tables and cycler exports
#'
#' Reads files, folders, workbooks and archives into one table with a row for each cell and cycle.
#' It knows the exports of Arbin, Maccor, Neware, BioLogic and Basytec, the Battery Archive and
#' Battery Data Format layouts, and plain tables, by their content; `vignette("files")` lists them.
#'
#' The separator, the decimal mark, Unicode encodings and compression are recognised. Titles and
#' blank rows are skipped, and a row of units joins the header. Columns are found in any letter case
#' under their common names, and units are converted. Cell names stay text, so `007` is not 7.
#'
#' **Records** are summed by the cycler's counters, however those start again, or else by
#' integrating the current. If there are no cycle numbers, or one serves several discharges, the
#' discharges are counted from 1, with a warning.
#'
#' **Cells.** A file without a column of cells is one cell, named after the file; so is each of
#' several sheets. Files that get the same name are one test, continued in the order given (in a
#' folder, by name, with numbers in order); if its cycles start again, they are numbered on.
#'
#' @section Limits:
#' A file is refused if it holds over `cyclelife.max_file_gb` (4) gigabytes once unpacked, a line of
#' over `cyclelife.max_line_kb` (1024) kilobytes, or over `cyclelife.max_columns` (5000) columns.
#' All three are options.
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
#' @param wide A logical value: whether each column but the cycle is one cell's capacity. With
#'   `NULL`, that is so if none is named as a capacity and all are of one size.
#' @return A data frame of `cell`, `cycle` and `capacity_ah`, the discharge capacity. A table of
#'   cycles keeps its rows and its other columns, named in lower case. Records add
#'   `charge_capacity_ah`, `discharge_energy_wh`, `charge_energy_wh`, the coulombic `efficiency`,
#'   `charge_time_min`, `min_current_a`, `min_voltage_v`, `max_voltage_v`, the temperatures, and
#'   `complete`, which is `FALSE` if the discharge is absent or the log cuts it short.
#' @seealso [clean_cycles()]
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
