# The released commits, by the format of their fits, and a library that holds one.
releases <- c("7666e7e", "5d0dabb")
release_library <- function(release) {
  folder <- file.path("build", release)
  if (!dir.exists(file.path(folder, "cyclelife"))) {
    source_folder <- tempfile()
    for (path in c(folder, source_folder)) dir.create(path, recursive = TRUE, showWarnings = FALSE)
    archive <- tempfile(fileext = ".tar")
    stopifnot(system2("git", c("archive", "-o", shQuote(archive), release)) == 0)
    untar(archive, exdir = source_folder)
    install.packages(source_folder, folder, repos = NULL, type = "source", quiet = TRUE)
  }
  folder
}
