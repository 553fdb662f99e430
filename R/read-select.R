# Decides which files and sheets are read, and says why the others are not.

skip_sources <- function(labels, reason) {
  if (length(labels) == 0) {
    return(invisible())
  }
  understood("skipped", file = labels, reason = reason)
  reasons <- rep_len(reason, length(labels))
  for (reason in unique(reasons)) {
    inform_cyclelife("Skipped, as {reason}: {some(labels[reasons == reason], 3)}.")
  }
}

fields_of <- function(sources, name) vapply(sources, function(x) x[[name]] %||% NA_character_, "")

# Every file and sheet that holds data, with its layout.
select_sources <- function(path, options, scratch) {
  files <- list_sources(path, scratch, options$cell_pattern)
  found <- lapply(cli::cli_progress_along(files, "Opening"), function(k) {
    if (!files[[k]]$found) {
      return(open_file(files[[k]], options, scratch))
    }
    tryCatch(open_file(files[[k]], options, scratch), cyclelife_no_data = identity)
  })
  failed <- vapply(found, inherits, NA, "error")
  labels <- fields_of(files, "label")
  if (all(failed)) rlang::cnd_signal(found[[which.min(is_aside(labels))]])
  reason <- function(k) reason_to_skip(labels[[k]], found[[k]], labels[!failed], options)
  skip_sources(labels[failed], vapply(which(failed), reason, ""))
  sources <- unlist(found[!failed], recursive = FALSE)
  unmatched <- fields_of(sources, "label")[is.na(fields_of(sources, "name"))]
  if (length(unmatched) > 0) stop_cyclelife("{.arg cell_pattern} does not match {some(unmatched)}.")
  sources
}

# A file that may be a cell's data is never skipped: its `error` is raised.
reason_to_skip <- function(label, error, read, options) {
  if (is_aside(label) || is_conditions(label, options)) {
    return("a log, settings or notes")
  }
  if (inherits(error, "cyclelife_binary") && file_stem(label) %in% file_stem(read)) {
    return("a binary file beside its export")
  }
  if (inherits(error, c("cyclelife_binary", "cyclelife_numbers"))) rlang::cnd_signal(error)
  if (inherits(error, "cyclelife_empty")) warn_cyclelife("{some(label)} is empty.")
  "no table of cycles or records"
}

is_conditions <- function(label, options) {
  rlang::is_string(options$conditions) &&
    normalizePath(label, mustWork = FALSE) == normalizePath(options$conditions, mustWork = FALSE)
}

open_file <- function(file, options, scratch) {
  texts <- lapply(text_sources(file, options, scratch), function(source) {
    source$decimal <- source$decimal %||% options$decimal
    if (is.null(source$fault)) with_layout(source, options, scratch) else source
  })
  for (k in seq_along(texts)[-1]) texts[[k]] <- with_layout_of(texts[[k]], texts[[k - 1]])
  is_doubtful <- file$found && (is_aside(file$label) || is_conditions(file$label, options))
  layouts <- lapply(texts, `[[`, "layout")
  read <- vapply(layouts, function(x) !is.null(x) && (x$sure || !is_doubtful), NA)
  # Beside sheets of cycles, one with a date or a life for each cell only describes the test.
  cycling <- vapply(layouts, function(x) isTRUE(x$sure) && x$holds != "check-ups", NA)
  if (any(cycling)) read <- cycling | vapply(layouts, has_plain_cycles, NA)
  if (!any(read)) stop_no_header(texts[[which.max(is.na(fields_of(texts, "fault")))]])
  reasons <- fields_of(texts[!read], "fault")
  reasons[is.na(reasons)] <- "no table of cycles or records"
  skip_sources(fields_of(texts[!read], "label"), reasons)
  lapply(texts[read], function(source) with_serial(without_footer(source, scratch)))
}

has_plain_cycles <- function(layout) any(header_key(layout$headers) %in% common_columns$cycle)

# Records that fill a sheet go on in the next, which may have no header.
with_layout_of <- function(sheet, before) {
  if (!is.null(sheet$layout) || !is.null(sheet$fault) || is.null(before$layout)) {
    return(sheet)
  }
  layout <- replace(before$layout, c("line", "start"), list(0, 1))
  fields <- split_fields(sheet$head[[1]], "\t")
  numbers <- fields[stats::na.omit(column_place(layout, c("cycle", "current_a", "voltage_v")))]
  is_like <- length(fields) == length(layout$headers) && all(is_numeral(numbers))
  if (layout$holds == "records" && is_like) sheet$layout <- layout
  sheet
}

# Where a cycler has slots, its column of cells holds serial numbers, which join a cell's tests.
with_serial <- function(source) {
  if (!has_column(source$layout, "slot") || source$named_by != "file") {
    return(source)
  }
  serial <- top_rows(source$head, source$layout, 1)[, column_place(source$layout, "cell")]
  if (isTRUE(nzchar(serial, keepNA = TRUE))) source$name <- serial
  source
}

# Neware repeats its records beside each auxiliary channel, and lists the test's plan like records.
is_side_sheet <- function(sources) {
  sheets <- fields_of(sources, "sheet")
  grepl("^(aux|detail(temp|vol)|(test|idle|curve)$)", sheets, ignore.case = TRUE) &
    any(grepl("^(record|detail_)", sheets, ignore.case = TRUE))
}

# A cycler's export repeats its records in summaries of steps and of cycles.
without_summaries <- function(sources) {
  records <- vapply(sources, function(x) x$layout$holds == "records", NA)
  by_step <- vapply(sources, \(x) has_row_for_each_step(x$layout, top_rows(x$head, x$layout)), NA)
  detailed <- records & !by_step & !is_side_sheet(sources)
  if (!any(detailed)) detailed <- records
  family <- fields_of(sources, "family")
  beside <- vapply(sources, `[[`, NA, "found") | (!is.na(family) & family %in% family[detailed])
  exported <- grepl(arbin_suffix, file_stem(fields_of(sources, "label")), ignore.case = TRUE)
  skipped <- any(detailed) & !detailed & (beside | exported)
  skip_sources(fields_of(sources[skipped], "label"), "a summary beside records")
  sources[!skipped]
}
