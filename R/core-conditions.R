# Messages are cli templates. Users' text goes in through {} only, so that it stays text.

stop_cyclelife <- function(..., class = NULL, env = parent.frame()) {
  cli::cli_abort(c(...), class = c(class, "cyclelife_error"), call = entry_frame(), .envir = env)
}

warn_cyclelife <- function(..., class = NULL, env = parent.frame()) {
  cli::cli_warn(c(...), class = c(class, "cyclelife_warning"), .envir = env)
}

# The package function that the user called, which is the one that an error should name.
entry_frame <- function() {
  package <- topenv()
  frames <- sys.frames()
  parents <- sys.parents()
  current <- length(frames)
  entry <- NULL
  while (current > 0) {
    if (identical(environment(sys.function(current)), package)) entry <- frames[[current]]
    current <- min(parents[[current]], current - 1)
  }
  entry
}

# A list for a message, cut short after a few items.
some <- function(x, most = 5) {
  shown <- if (is.numeric(x)) format_number(x, 7) else encodeString(as.character(x), quote = '"')
  if (length(x) <= most) {
    return(paste(shown, collapse = ", "))
  }
  paste(paste(shown[seq_len(most)], collapse = ", "), "and", length(x) - most, "more")
}

some_names <- function(names) some(exact_labels(names))

# The same for phrases, which are not quoted.
some_labels <- function(labels) {
  labels <- unique(labels)
  paste(c(utils::head(labels, 3), if (length(labels) > 3) "and others"), collapse = "; ")
}

describe <- function(x) {
  if (is.atomic(x) && length(x) == 1 && !inherits(x, c("integer64", "units", "difftime"))) {
    return(some(x))
  }
  paste0("<", class(x)[[1]], "> of length ", length(x))
}

without_support_warnings <- function(code) {
  suppressWarnings(code, classes = c("cyclelife_unsupported", "cyclelife_caveat"))
}

# For a result that shows the diagnostics itself, or scores the model against the truth.
without_rejection <- function(code) suppressWarnings(code, classes = "cyclelife_rejected")

# Many models would otherwise repeat one warning.
once_each <- function(code) {
  seen <- character()
  withCallingHandlers(code, warning = function(warning) {
    key <- gsub("[-0-9.e]+", "", conditionMessage(warning))
    if (key %in% seen) invokeRestart("muffleWarning")
    seen <<- c(seen, key)
  })
}

inform_cyclelife <- function(..., env = parent.frame()) {
  cli::cli_inform(c(...), class = "cyclelife_message", .envir = env)
}

# Looking a package up takes a millisecond, which every term of every refit would pay.
need_package <- function(package, reason) {
  if (!isNamespaceLoaded(package)) rlang::check_installed(package, reason, call = entry_frame())
}
