# A result with notes that are printed below it. In every other way it is the table without them.

with_notes <- function(result, notes) {
  if (length(notes) == 0 || !is.data.frame(result)) {
    return(result)
  }
  structure(
    result, class = c("cyclelife_noted", class(result)),
    notes = list(text = unique(notes), columns = lapply(result, identity))
  )
}

without_notes <- function(x) {
  if (inherits(x, "cyclelife_noted")) {
    attr(x, "notes") <- NULL
    class(x) <- setdiff(class(x), "cyclelife_noted")
  }
  x
}

# Other packages copy attributes to tables that they have changed, where the notes no longer hold.
#' @export
print.cyclelife_noted <- function(x, ...) {
  print(without_notes(x), ...)
  notes <- attr(x, "notes")
  if (identical(lapply(x, identity)[names(notes$columns)], notes$columns)) {
    for (note in notes$text) say(note)
  }
  invisible(x)
}

#' @export
`[.cyclelife_noted` <- function(x, ...) without_notes(x)[...]

#' @export
as.data.frame.cyclelife_noted <- function(x, ...) as.data.frame(without_notes(x), ...)

#' @export
rbind.cyclelife_noted <- function(...) do.call(rbind, lapply(list(...), without_notes))

#' @export
#' @method all.equal cyclelife_noted
all.equal.cyclelife_noted <- function(target, current, ...) {
  all.equal(without_notes(target), without_notes(current), ...)
}

# testthat compares through waldo.
#' @exportS3Method waldo::compare_proxy
compare_proxy.cyclelife_noted <- function(x, path) { # nolint: object_name_linter.
  list(object = without_notes(x), path = path)
}
