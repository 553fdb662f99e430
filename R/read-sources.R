# From paths to files, and the names of their cells.

# A file or a sheet on its way to a table. It has the `path` of its bytes, the `label` that messages
# use, its `kind` (text, workbook, parquet or binary), and whether it was `found` in a folder or an
# archive. Later steps add its cell's `name`, and its `head`, `tail` and `layout`. Sheets, and files
# that differ only in a numbered extension, are a `family`, in which each has its `own` name too.
new_source <- function(path, label, kind, found) {
  list(path = path, label = label, kind = kind, found = found)
}

# Numbers in names sort by value, so that part 10 follows part 9.
natural_order <- function(names) {
  numbers <- gregexpr("[0-9]+", names)
  regmatches(names, numbers) <- lapply(
    regmatches(names, numbers), function(x) sprintf("%020.0f", as.numeric(x))
  )
  radix_order(names)
}

visible_files <- function(names, label) {
  hidden <- grepl("(^|/)([.]|~[$]|__MACOSX|thumbs.db$|desktop.ini$)", names, ignore.case = TRUE)
  if (any(hidden)) understood("skipped", file = file.path(label, names[hidden]), reason = "hidden")
  names <- names[!hidden & !endsWith(names, "/")]
  names[natural_order(names)]
}

# basename() fails on a label whose sheet has letters that the locale lacks.
last_part <- function(label) {
  sub(if (.Platform$OS.type == "windows") ".*[/\\]" else ".*/", "", label)
}

unpacked_name <- function(path) sub("[.](gz|xz|bz2|zip)$", "", last_part(path), ignore.case = TRUE)

file_stem <- function(path) {
  sub("([.]bdf)?[.]([[:alnum:]]{2,4}|parquet)$", "", unpacked_name(path))
}

file_extension <- function(path) tolower(sub("^.*[.]|^[^.]*$", "", unpacked_name(path)))

list_sources <- function(path, scratch, pattern = NULL) {
  wanted <- "the paths of files or folders"
  check_that(is.character(path) && length(path) > 0 && !anyNA(path), path, wanted, "path")
  sources <- unlist(Map(function(path, name) {
    if (!file.exists(path)) stop_cyclelife("There is no file {some(path)}.")
    files <- if (dir.exists(path)) folder_files(path) else path
    sources <- unlist(lapply(files, unpack_archive, dir.exists(path), scratch), recursive = FALSE)
    if (length(sources) == 0) stop_cyclelife("{some(path)} has no files.")
    labels <- vapply(sources, `[[`, "", "label")
    places <- if (sources[[1]]$found) substring(labels, nchar(path) + 2) else basename(labels)
    Map(function(source, place, own) {
      given <- if (nzchar(name)) name else matched_name(place, pattern)
      c(source, name = given %||% own, named_by = if (is.null(given)) "file" else "argument")
    }, sources, places, distinct_stems(places))
  }, unname(path), rlang::names2(path), USE.NAMES = FALSE), recursive = FALSE)
  with_families(sources)
}

# A folder that has only folders is read through them.
folder_files <- function(path) {
  names <- visible_files(list.files(path, all.files = TRUE, no.. = TRUE), path)
  folders <- dir.exists(file.path(path, names))
  if (all(folders | is_aside(names))) {
    inside <- lapply(file.path(path, names[folders]), folder_files)
    return(c(file.path(path, names[!folders]), unlist(inside)))
  }
  skip_sources(file.path(path, names[folders]), "a folder within the folder")
  file.path(path, names[!folders])
}

# Files of one name in different folders are different cells.
distinct_stems <- function(places) {
  stems <- file_stem(places)
  folders <- dirname(places)
  data <- !is_aside(places)
  repeated <- anyDuplicated(stems[data][!duplicated(paste(folders, stems)[data])]) > 0
  if (repeated) sub("^[.]/", "", file.path(folders, stems)) else stems
}

# NA if it does not match, which is an error only if the file turns out to hold data.
matched_name <- function(place, pattern) {
  if (is.null(pattern)) {
    return(NULL)
  }
  names <- c(basename(place), place)
  found <- Find(length, regmatches(names, regexec(pattern, names)))
  if (is.null(found)) NA_character_ else found[[min(length(found), 2)]]
}

arbin_suffix <- "[_.](wb_[0-9]+|statistics?by(cycle|step)(_[0-9]+)?|globalinfo)$"

# Arbin exports a channel as several files, and Maccor's extension is the channel.
with_families <- function(sources) {
  by_file <- vapply(sources, function(source) source$named_by == "file", NA)
  names <- vapply(sources, `[[`, "", "name")
  channels <- sub(arbin_suffix, "", names, ignore.case = TRUE)
  exported <- by_file & channels != names
  if (anyDuplicated(unique(cbind(channels, names)[exported, , drop = FALSE])[, 1])) {
    names[exported] <- channels[exported]
  }
  extensions <- file_extension(vapply(sources, `[[`, "", "label"))
  numbered <- by_file & grepl("^[0-9]+$", extensions)
  Map(function(source, name, extension, numbered) {
    source$name <- name
    if (numbered) source[c("family", "own")] <- list(name, paste0(name, ".", extension))
    source
  }, sources, names, extensions, numbered)
}

# Logs, settings, notes and pictures, which people and cyclers keep beside their data.
is_aside <- function(label) {
  extensions <- words(
    "log ini cfg conf config mps mpl mgr sdu sdx to 000 pro pro2 xml json yml yaml toml md pdf",
    "doc docx ppt pptx png jpg jpeg tif tiff bmp gif svg htm html r py m ipynb"
  )
  stems <- paste0(
    "(^|[^a-z])(read_?me|notes?|(global)?info|meta(data)?|settings?|schedule|protocol|",
    "conditions|events?|licen[cs]e)([^a-z]|$)"
  )
  file_extension(label) %in% extensions | grepl(stems, tolower(file_stem(label)))
}

first_bytes <- function(path, label, count = 8) {
  paste(unless_damaged(readBin(path, "raw", count), label), collapse = "")
}

is_zip <- function(path, label) startsWith(first_bytes(path, label), "504b0304")

file_kind <- function(path, label) {
  start <- first_bytes(path, label)
  if (startsWith(start, "d0cf11e0")) {
    return(if (file_extension(label) %in% c("doc", "ppt")) "binary" else "workbook")
  }
  if (!is_zip(path, label)) {
    return(if (startsWith(start, "5041523115")) "parquet" else "text")
  }
  members <- unless_damaged(utils::unzip(path, list = TRUE), label)
  check_file_size(sum(members$Length), label)
  if ("xl/workbook.xml" %in% members$Name) {
    return("workbook")
  }
  if (any(grepl("[.]ndc$|^mimetype$|^.Content_Types..xml$", members$Name))) "binary" else "archive"
}

unpack_archive <- function(path, found, scratch) {
  kind <- file_kind(path, path)
  if (kind != "archive") {
    return(list(new_source(path, path, kind, found)))
  }
  members <- utils::unzip(path, list = TRUE)
  # Members are copied under names of ours, whatever paths they claim.
  lapply(visible_files(members$Name, path), function(name) {
    label <- file.path(path, name)
    copy <- copy_stream(unz(path, name), scratch, label, packed = file.size(path))
    if (file.size(copy) != members$Length[members$Name == name][[1]]) stop_damaged(path)
    new_source(copy, label, sub("archive", "binary", file_kind(copy, label)), TRUE)
  })
}
