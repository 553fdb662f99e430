# A cell does not heal at one stress, so a large and lasting move away from failure shows faulty
# rows on one side of it. The record cannot say on which.

# The first row after each such move, among the usable `rows` of find_drops().
find_rebounds <- function(rows, scale) {
  rows <- with_intervals(rows, scale)
  suspects <- which(rows$jump < -least_drop & duplicated(rows$step) & !rows$worn_out)
  if (length(suspects) == 0) {
    return(integer())
  }
  least <- max(least_drop, drop_to_noise * jump_noise(roughness(rows)))
  Filter(function(row) {
    near <- if (rows$every_cycle[[row]]) 2 * lasting_cycles - 1 else 2
    around <- row + seq(-near, near - 1)
    if (around[[1]] < 1 || !all(rows$step[around] %in% rows$step[[row]])) {
      return(FALSE)
    }
    # The middle one of many cycles, or the nearer of two check-ups, so that no one row decides.
    middle <- function(values) sort(values)[[(near + 1) %/% 2]]
    middle(rows$value[row - seq_len(near)]) + middle(-rows$value[row - 1 + seq_len(near)]) > least
  }, suspects)
}

warn_rebounds <- function(rows, history, scale) {
  rows <- take_rows(rows, rows$usable)
  found <- find_rebounds(rows, scale)
  warn_steps(
    history, rows$source[found], "recovered abruptly, at the same stress",
    from = rows$source[found - 1],
    i = "The rows before or after that may be faulty. They count as wear, and can make the cells
         seem to differ widely. Check them, and remove those that are wrong."
  )
}
