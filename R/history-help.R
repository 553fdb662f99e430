#' Histories: the rows that models read
#'
#' A history has a row for each cell and measurement, in any order. Every model of ageing reads its
#' rows in the same way.
#'
#' @section The cells' names:
#' Each cell needs one name of its own. Names, and labels of a stress, that differ only in case,
#' spaces or Unicode form count as different, with a warning. A name whose rows alternate between
#' stresses, with a different trend at each, is most likely several cells. That gets a warning, or
#' an error if its check-ups also come in close groups.
#'
#' @section The clock:
#' `time` names the clock: cycles, days, throughput or any other column of numbers from 0, which is
#' the start of ageing. `cycle` is the older name of that argument. Times go in and come out on that
#' clock. A duration (`difftime`) counts in its own unit. A date does not say when ageing began, so
#' subtract each cell's starting date first. [degradation_model()], and [observed_life()] among
#' check-ups, warn if the first time is over twice the span of all the times, as with such dates.
#'
#' A cell's rows are *every cycle* if the clock is a count of cycles, in whole numbers with a usual
#' step of 1. Otherwise they are *check-ups*. A column that `time` names counts cycles only if it is
#' called so, as `cycle` and `Cycle_Index` are. `checkups` overrides the guess.
#'
#' | Function | Clock | Rows | Response |
#' |---|---|---|---|
#' | [degradation_model()] | any, or two | any | any |
#' | [observed_life()], [check_cycles()], [fade_curve()], [lrwtse()] | any | any | any |
#' | [fleet_model()], [early_features()] | any | any | any |
#' | [htrp()] | whole numbers | best every cycle | positive, falling |
#' | [trp()], [atrp()] | cycles | every cycle, or a warning | positive, falling |
#' | [soh_lstm()] | cycles | every cycle | |
#'
#' @section The response and the stress:
#' The response falls or rises, as it does in most cells. It may begin the wrong way: a capacity
#' may have risen by a tenth, and a loss may have gone below zero by a tenth of its threshold. A
#' cell that goes against the others, one on another scale and a row far past the rest of its record
#' each get a warning from a fit.
#'
#' A row's stress is that of the interval that ends at the row. No interval ends at a check-up at
#' time 0, so its stress is not read.
#'
#' @section Rows that are set aside:
#' A *spike* lies further from the running median of its neighbours than eight of the cell's usual
#' steps and 0.5 % of the response, and does not last. It has seven neighbours on either side; among
#' check-ups, a twentieth of the record, from one to seven. A row with no near neighbour in time may
#' lie further off in proportion. A knee and a lasting drop are no spikes, however steep. Among
#' every cycle, a sudden step within four cycles of either end is one, as it cannot be told from a
#' discharge that was cut short.
#'
#' Three kinds of row are no measurements at all: a *zero* of a response that is otherwise well
#' above zero; a *merged* cycle, which is a spike of over 1.3 times its neighbours; and all but one
#' of the rows that *repeat* a time. Among check-ups, zeros to the end are a cell that has died;
#' in [degradation_model()] and [htrp()], so are three or more final zeros among every cycle.
#' [observed_life()], [degradation_model()] and [fleet_model()] set such rows aside with a warning
#' of class `cyclelife_screened`, and [check_cycles()] lists them. The published models screen
#' nothing. A repeated cycle is an error in them and in a fleet; a repeated check-up is set aside.
#'
#' A forecast may not read a later row. So [fleet_model()] and [soh_lstm()] judge each of their
#' inputs by the neighbours before it, and a lasting step reaches them up to two cycles late.
#'
#' @name histories
#' @seealso [observed_life()] for the definition of life, and [formulas].
NULL
