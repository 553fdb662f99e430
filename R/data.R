#' A simulated accelerated test
#'
#' **Simulated, not measured.** Eight cells at three discharge rates, laid out
#' as in Wang et al. (2019). From cycle 71 on, the sums over ten cycles are
#' drawn from the model in that paper's Table 3, under which the typical life
#' at 0.5C, to 80 % of nominal capacity, is 1610 cycles. The rise over the first
#' 70 cycles and the scatter inside each ten are invented.
#'
#' The same table is in the file
#' `system.file("extdata", "simulated_test.csv.gz", package = "cyclelife")`.
#'
#' @format A data frame with 4,160 rows:
#' \describe{
#'   \item{cell}{The cell's name.}
#'   \item{cycle}{The cycle number, 1 to 520.}
#'   \item{capacity_ah}{Discharge capacity, Ah.}
#'   \item{nominal_ah}{Rated capacity, Ah.}
#'   \item{discharge_c}{Discharge rate, C.}
#' }
#' @inherit atrp references
#' @examples
#' head(simulated_test)
"simulated_test"

#' A simulated temperature test, with a knee
#'
#' **Simulated, not measured.** Sixteen cells at four temperatures, whose fade is
#' fast at first, straightens and then turns down. The activation energy is
#' 0.25 eV, and the typical life at 25 °C, to 80 % of nominal capacity, is 1200
#' cycles. Log lives differ between cells with a standard deviation of 0.06, and
#' the errors are autocorrelated. The test stops at cycle 700, before the coolest
#' cells fail; a cell leaves it earlier at 74 %.
#'
#' @format A data frame with a row for each cell and cycle:
#' \describe{
#'   \item{cell}{The cell's name.}
#'   \item{cycle}{The cycle number.}
#'   \item{capacity_ah}{Discharge capacity, Ah.}
#'   \item{nominal_ah}{Rated capacity, Ah.}
#'   \item{temperature_c}{Chamber temperature, °C.}
#' }
#' @examples
#' head(simulated_knee)
"simulated_knee"

#' A simulated storage test, with check-ups
#'
#' **Simulated, not measured.** Four cells at each of 35, 45 and 55 °C, checked
#' every 50 days. The loss grows as the square root of time. The activation energy
#' is 0.4 eV, and the typical life at 25 °C, to a capacity of 0.8, is 2000 days. Log
#' lives differ between cells with a standard deviation of 0.12, and the noise has
#' one of 0.001.
#'
#' @format A data frame with a row for each cell and check-up:
#' \describe{
#'   \item{cell}{The cell's name.}
#'   \item{days}{Days in storage, 0 to 600.}
#'   \item{temperature_c}{Chamber temperature, °C.}
#'   \item{capacity}{Capacity, as a share of the rated one.}
#' }
#' @note The same cells, rated 5 Ah, are in the file
#'   `system.file("extdata", "simulated_storage.csv", package = "cyclelife")`.
#' @examples
#' head(simulated_storage)
"simulated_storage"

#' Simulated first cycles of fast-charged cells
#'
#' **Simulated, not measured.** Sixty cells under six charging protocols. Each has a
#' hidden rate of damage, which grows with the charging rate, lowers the plateau of its
#' discharge curve and shortens its life. Given that rate, log life has a standard
#' deviation of 0.07, which no model can beat.
#'
#' @format A list of three data frames:
#' \describe{
#'   \item{cells}{`cell`, `protocol` and `cycle_life`.}
#'   \item{cycles}{`cell`, `cycle` (1 to 100), `capacity_ah`, `internal_resistance_ohm`
#'     and `charge_time_min`.}
#'   \item{curves}{`cell`, `cycle` (10, 50 and 100), `voltage_v` and
#'     `discharge_capacity_ah`.}
#' }
#' @examples
#' head(simulated_early$cells)
"simulated_early"

#' A simulated fleet
#'
#' **Simulated, not measured.** Thirty-six cells of 2 Ah that fade into a knee, and fail at
#' 1.6 Ah after about 200 cycles. Every sixth is still in service. Their resistance rises with
#' the share of life used.
#'
#' @format A list of two data frames:
#' \describe{
#'   \item{cycles}{`cell`, `cycle`, `capacity_ah` and `internal_resistance_ohm`.}
#'   \item{records}{The first 100 discharges of four cells: `cell`, `cycle`, `time_s`,
#'     `current_a`, `voltage_v` and `temperature_c`.}
#' }
#' @examples
#' head(simulated_fleet$cycles)
"simulated_fleet"

#' Simulated tests of one cell
#'
#' **Simulated, not measured.** A cell of 2 Ah that follows the enhanced self-correcting model,
#' with a series resistance of 40 milliohms, RC pairs of 15 and 25 milliohms with time constants of
#' 15 and 200 s, 10 mV of hysteresis, and 2 mV of noise.
#'
#' @format A list of three data frames of `time_s`, `current_a` and `voltage_v`:
#' \describe{
#'   \item{slow}{A discharge and a charge at C/20.}
#'   \item{test}{Random pulses, from full.}
#'   \item{use}{Other pulses, from 95 %, with the true `soc`.}
#' }
#' @examples
#' head(simulated_drive$use)
"simulated_drive"

#' A simulated test, duty and climate
#'
#' **Simulated, not measured.** All that `vignette("service")` needs to go from a test to a
#' guarantee.
#'
#' The cells lose capacity by the calendar, as the square root of time with an activation energy of
#' 0.5 eV, and by cycling, as the power 0.8 of the throughput with 0.2 eV. Both losses are faster at
#' a higher state of charge or depth. Log lives differ between cells with a standard deviation of
#' 0.1, and the noise has one of 0.001.
#'
#' @format A list of three data frames:
#' \describe{
#'   \item{test}{60 cells, of which 24 were stored and 36 cycled, checked every 45 days to day 540:
#'     `cell`, `days`, `efc`, `temperature_c`, `soc`, `dod` and `capacity`, as a share of the rated
#'     one.}
#'   \item{log}{A week of a home battery with solar panels, every quarter of an hour: `time_s` and
#'     `soc`.}
#'   \item{climate}{A year in a garage from the first of January: `hours` and `temperature_c`.}
#' }
#' @examples
#' duty_cycle(simulated_service$log, climate = simulated_service$climate)
"simulated_service"
