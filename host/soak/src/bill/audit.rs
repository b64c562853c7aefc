//! Holds one counter's rows and gaps against the truth.

use std::{io, ops::Range};

use scanloop_base::json::JsonTime;
use scanloop_sdk::{Decimal, Timestamp};
use scanloop_store::history::{Break, Consumption, Doubt, Gap};

use super::truth::Truth;

/// Rows that follow each other, from one real reading on.
struct Run {
    start: Timestamp,
    billed: f64,
    /// What its rows say that they may lack.
    admitted: f64,
    /// What a new meter has shown before anything flowed through it.
    first_counts: f64,
}

pub(super) struct Audit<'a> {
    truth: &'a Truth<'a>,
    unit: &'a str,
    /// Where the next entry must start.
    done: Timestamp,
    /// That of the row before, if there is no gap since.
    last_reading: Option<Decimal>,
    run: Option<Run>,
}

/// What is wrong with an entry, if anything.
type Mistake = io::Result<Option<String>>;

fn during(start: Timestamp, end: Timestamp) -> String {
    format!("from {} to {}", JsonTime(start), JsonTime(end))
}

/// Without a float's noise.
fn shown(amount: f64) -> f64 {
    (amount * 1e6).round() / 1e6 + 0.0
}

impl<'a> Audit<'a> {
    /// For entries from `start` on.
    pub(super) fn new(truth: &'a Truth<'a>, unit: &'a str, start: Timestamp) -> Self {
        Self { truth, unit, done: start, last_reading: None, run: None }
    }

    pub(super) fn gap(&mut self, gap: &Gap) -> Option<String> {
        (self.last_reading, self.run) = (None, None);
        self.cover(gap.start..gap.end)
    }

    pub(super) fn row(&mut self, row: &Consumption) -> Mistake {
        let mistakes = [
            self.cover(row.start..row.end),
            self.go_on_from_last_reading(row),
            if row.doubts.is_empty() { self.exact(row)? } else { None },
            self.add_to_run(row)?,
            self.at_most_what_was_counted(row)?,
        ];
        Ok(mistakes.into_iter().flatten().next())
    }

    /// Takes the next span, which must begin where the last one ended.
    pub(super) fn cover(&mut self, span: Range<Timestamp>) -> Option<String> {
        let done = std::mem::replace(&mut self.done, span.end);
        (done != span.start).then(|| match done < span.start {
            true => format!("the bill has neither a row nor a gap {}", during(done, span.start)),
            false => format!("the bill covers the time {} twice", during(span.start, done)),
        })
    }

    fn go_on_from_last_reading(&mut self, row: &Consumption) -> Option<String> {
        let last = self.last_reading.replace(row.end_reading)?;
        let is_reset = row.doubts.iter().any(|doubt| matches!(doubt, Doubt::Reset(_)));
        (last != row.start_reading && !is_reset).then(|| {
            let (time, reading) = (JsonTime(row.start), row.start_reading);
            format!("a row ends at {time} with {last}, and the next starts with {reading} and gives no reason")
        })
    }

    fn exact(&self, row: &Consumption) -> Mistake {
        let (truth, amount) = (self.truth, row.amount.to_f64());
        let starts = truth.consumed_when_showing(row.start_reading.to_f64(), row.start)?;
        let ends = truth.consumed_when_showing(row.end_reading.to_f64(), row.end)?;
        let span = during(row.start, row.end);
        let (Some(start), Some(end)) = (starts.first(), ends.first()) else {
            let reading = if starts.is_empty() { row.start_reading } else { row.end_reading };
            return Ok(Some(format!(
                "the row {span} is exact and has the reading {reading}, which the meter did not show then"
            )));
        };
        let noise = truth.noise(row.start_reading.to_f64().max(row.end_reading.to_f64()).max(*end));
        let is_short_by_at_most = |most: f64| {
            let mut shortfalls =
                starts.iter().flat_map(|start| ends.iter().map(move |end| end - start - amount));
            shortfalls.any(|shortfall| (-noise..=most + noise).contains(&shortfall))
        };
        let is_right = is_short_by_at_most(0.0)
            || is_short_by_at_most(truth.hidden_setbacks(row.start, row.end)?);
        Ok((!is_right).then(|| {
            let (unit, counted) = (self.unit, shown(end - start));
            format!("the row {span} bills exactly {} {unit}, but the meter counted {counted} between its readings", row.amount)
        }))
    }

    /// An estimated row may have a share of the steps that its doubts name.
    fn at_most_what_was_counted(&self, row: &Consumption) -> Mistake {
        let mut times = vec![row.start, row.end];
        for doubt in &row.doubts {
            if let Doubt::Interpolated { between, .. } | Doubt::Untimely(between) = doubt {
                times.extend([between.start, between.end]);
            }
        }
        let (mut least, mut most) = (f64::INFINITY, f64::NEG_INFINITY);
        for time in times {
            let consumed = self.truth.consumed_at(time)?;
            (least, most) = (least.min(*consumed.start()), most.max(*consumed.end()));
        }
        let (amount, noise) = (row.amount.to_f64(), self.truth.noise(most));
        Ok((amount < 0.0 || amount > most - least + self.first_counts(row)? + noise).then(|| {
            let (span, unit, counted) =
                (during(row.start, row.end), self.unit, shown(most - least));
            format!(
                "the row {span} bills {} {unit}, but the meter counted at most {counted}",
                row.amount
            )
        }))
    }

    /// However the rows between two real readings share it, they must add up to what was counted.
    fn add_to_run(&mut self, row: &Consumption) -> Mistake {
        let (truth, first_counts) = (self.truth, self.first_counts(row)?);
        let run = self.run.get_or_insert(Run {
            start: row.start,
            billed: 0.0,
            admitted: 0.0,
            first_counts: 0.0,
        });
        run.billed += row.amount.to_f64();
        run.first_counts += first_counts;
        for doubt in &row.doubts {
            if let Doubt::Reset(between) | Doubt::MayBeReset(between) = doubt {
                run.admitted += truth.consumed_at(between.end)?.end()
                    - truth.consumed_at(between.start)?.start();
            }
        }
        let is_open =
            |doubt: &Doubt| matches!(doubt, Doubt::Interpolated { at, .. } if *at == row.end);
        let Some(run) = self.run.take_if(|_| !row.doubts.iter().any(is_open)) else {
            return Ok(None);
        };
        let (start, end) = (truth.consumed_at(run.start)?, truth.consumed_at(row.end)?);
        let (least, most) = (end.start() - start.end(), end.end() - start.start());
        let noise = truth.noise(*end.end());
        let lack = least - run.billed - run.admitted - noise;
        let counted = if run.billed > most + run.first_counts + noise {
            format!("at most {}", shown(most))
        } else if lack > 0.0 && lack > truth.hidden_setbacks(run.start, row.end)? {
            format!("at least {}, and no row says that any is missing", shown(least))
        } else {
            return Ok(None);
        };
        let (span, billed, unit) = (during(run.start, row.end), shown(run.billed), self.unit);
        Ok(Some(format!("{billed} {unit} are billed {span}, but the meter counted {counted}")))
    }

    /// A counter that has started again is billed from 0, and a new meter shows a little more. One that
    /// is billed from 0 has also counted in the gap in which it was put in.
    fn first_counts(&self, row: &Consumption) -> io::Result<f64> {
        let (truth, mut counts) = (self.truth, 0.0);
        for doubt in &row.doubts {
            match doubt {
                Doubt::Reset(_) => {}
                Doubt::Unbilled { cause: Break::NewMeter, between }
                    if between.end == row.start && row.start_reading == Decimal::ZERO =>
                {
                    counts += truth.consumed_at(between.end)?.end()
                        - truth.consumed_at(between.start)?.start();
                }
                _ => continue,
            }
            counts += truth.first_count * truth.ratio;
        }
        Ok(counts)
    }
}

#[cfg(test)]
#[allow(clippy::unwrap_used)]
mod tests {
    use scanloop_store::history::GapCause;

    use super::{
        super::{clock::ClockLog, spool::Spool},
        *,
    };

    fn at(minute: i64) -> Timestamp {
        Timestamp::from_unix_millis(minute * 60_000)
    }

    /// A row with its minutes and its readings.
    fn row(minutes: Range<i64>, [from, to]: [i32; 2], amount: i32) -> Consumption {
        Consumption {
            start: at(minutes.start),
            end: at(minutes.end),
            meter_id: "".into(),
            label: "".into(),
            start_reading: from.into(),
            end_reading: to.into(),
            amount: amount.into(),
            doubts: Vec::new(),
        }
    }

    fn doubted(row: Consumption, doubt: Doubt) -> Consumption {
        Consumption { doubts: vec![doubt], ..row }
    }

    /// Behind a ratio of 2, a meter counts 1 kWh a minute from 900 on, and rolls over at 1000. After 200
    /// minutes another takes its place at 300. From minute 20 to 30 the clock is two hours ahead.
    fn first_mistake(rows: &[Consumption]) -> String {
        let (mut samples, mut clock) = (Spool::new(1).unwrap(), ClockLog::new(at(0)).unwrap());
        for minute in 0..=300 {
            let shown = if minute < 200 { (900 + minute) % 1000 } else { 100 + minute };
            samples.push([[shown as f64, minute as f64]]).unwrap();
            let error = if (20..30).contains(&minute) { 120 } else { 0 };
            clock.note(60.0 * minute as f64, at(minute + error)).unwrap();
        }
        let (samples, clock) = (&samples, &clock.read(18_000.0).unwrap());
        let (interval, tolerance, ratio, range) = (60.0, 120.0, 2.0, Some(1000.0));
        let truth = Truth {
            samples,
            column: 0,
            interval,
            clock,
            tolerance,
            ratio,
            range,
            first_count: 0.0,
        };
        let mut audit = Audit::new(&truth, "kWh", at(0));
        audit.gap(&Gap { start: at(0), end: rows[0].start, cause: GapCause::NoReadings });
        rows.iter().find_map(|row| audit.row(row).unwrap()).unwrap_or_default()
    }

    #[test]
    fn a_right_bill_passes() {
        let shared = Doubt::Interpolated { at: at(60), between: at(0)..at(120) };
        for rows in [
            vec![row(0..60, [1800, 1918], 118), row(60..120, [1918, 40], 122)],
            vec![
                doubted(row(0..60, [1800, 1990], 190), shared.clone()),
                doubted(row(60..120, [1990, 40], 50), shared),
            ],
            vec![row(141..149, [1842, 1858], 16)],
            vec![row(210..300, [620, 800], 180)],
        ] {
            assert_eq!(first_mistake(&rows), "");
        }
    }

    #[test]
    fn each_kind_of_wrong_bill_is_found() {
        let flagged = |row| doubted(row, Doubt::Flagged("an error".into()));
        let shared = || Doubt::Interpolated { at: at(60), between: at(0)..at(120) };
        for (rows, mistake) in [
            (
                vec![row(0..60, [1800, 1920], 121)],
                "bills exactly 121 kWh, but the meter counted 120",
            ),
            (vec![row(60..120, [1920, 40], 40)], "bills exactly 40 kWh, but the meter counted 120"),
            (
                vec![row(180..240, [160, 680], 520)],
                "bills exactly 520 kWh, but the meter counted 120",
            ),
            (vec![row(0..60, [1800, 1940], 140)], "the reading 1940, which the meter did not show"),
            (vec![row(0..60, [900, 960], 60)], "the reading 900, which the meter did not show"),
            (vec![flagged(row(180..240, [160, 680], 520))], "but the meter counted at most 128"),
            (vec![flagged(row(0..60, [1800, 1830], 30))], "at least 112, and no row says"),
            (
                vec![doubted(row(0..60, [1800, 1800], 300), shared())],
                "but the meter counted at most 244",
            ),
            (
                vec![
                    doubted(row(0..60, [1800, 1990], 190), shared()),
                    doubted(row(60..120, [1990, 40], 190), shared()),
                ],
                "380 kWh are billed",
            ),
            (vec![row(0..60, [1800, 1918], 118), row(60..90, [1920, 1980], 60)], "gives no reason"),
            (
                vec![row(0..60, [1800, 1920], 120), row(61..90, [1920, 1980], 60)],
                "neither a row nor a gap",
            ),
        ] {
            let found = first_mistake(&rows);
            assert!(found.contains(mistake), "{mistake}: {found}");
        }
    }
}
