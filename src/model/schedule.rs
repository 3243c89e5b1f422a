//! When a task runs by itself.

use chrono::SubsecRound;
use chrono_tz::Tz;
use croner::{Cron, errors::CronError};
use serde::{Deserialize, Serialize};

use super::time::{DayEdge, Period, Time, parse_time};

/// A task's timetable. Its texts are kept as they were written, and read in the configured zone.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Schedule {
    /// At this interval.
    Every(Period),
    /// At the times of this cron line.
    Cron(String),
    /// Once, at this time.
    At(String),
}

impl Schedule {
    /// The first run after `now`, if there is one. The error says why the schedule is not valid.
    ///
    /// It counts from `now` and not from the last run, so runs that were missed are not made up.
    pub fn next_after(&self, now: Time, zone: Tz) -> Result<Option<Time>, String> {
        match self {
            Self::Every(period) => {
                if period.length().num_seconds() < 1 {
                    return Err(format!(
                        "{period} is too short; the shortest interval is PT1S"
                    ));
                }

                Ok(Some(period.after(now)))
            }
            Self::Cron(line) => match next_by_cron(line, now, zone) {
                Ok(next) => Ok(Some(next)),
                Err(error) => Err(describe_cron_error(line, &error)),
            },
            Self::At(text) => {
                let time = parse_time(text, zone, DayEdge::Start)?;
                Ok((time > now).then_some(time))
            }
        }
    }
}

fn next_by_cron(line: &str, now: Time, zone: Tz) -> Result<Time, CronError> {
    let cron: Cron = line.parse()?;

    let local_now = now.trunc_subsecs(0).with_timezone(&zone);
    let including_now = false;
    let next = cron.find_next_occurrence(&local_now, including_now)?;

    Ok(next.to_utc())
}

fn describe_cron_error(line: &str, error: &CronError) -> String {
    if let CronError::TimeSearchLimitExceeded = error {
        return format!("the cron line {line:?} names a day that never comes");
    }

    format!("{line:?} is not a cron line of minute, hour, day, month and weekday: {error}")
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;
    use chrono_tz::Europe::Prague;

    use super::*;

    /// The next runs in Prague, as day and time in UTC.
    fn runs(line: &str, from: &str, count: usize) -> String {
        let schedule = Schedule::Cron(line.into());
        let mut now: Time = from.parse().unwrap();

        let mut times = Vec::new();
        for _ in 0..count {
            // A node asks for the next run a moment after the last one was due.
            let asked_at = now + TimeDelta::milliseconds(700);
            now = schedule.next_after(asked_at, Prague).unwrap().unwrap();
            times.push(now.format("%d %R").to_string());
        }

        times.join(", ")
    }

    #[test]
    fn cron_is_right_across_daylight_saving_changes() {
        // 02:30 does not exist on 29 March, and happens twice on 25 October.
        assert_eq!(
            runs("30 2 * * *", "2026-03-28T00:00:00Z", 3),
            "28 01:30, 29 01:00, 30 00:30"
        );
        assert_eq!(
            runs("30 2 * * *", "2026-10-24T00:00:00Z", 3),
            "24 00:30, 25 00:30, 26 01:30"
        );
        assert_eq!(runs("30 2 * * *", "2026-10-25T01:10:00Z", 1), "26 01:30");
        assert_eq!(
            runs("*/30 * * * *", "2026-03-29T00:00:00Z", 3),
            "29 00:30, 29 01:00, 29 01:30"
        );
        assert_eq!(
            runs("*/30 * * * *", "2026-10-24T23:45:00Z", 5),
            "25 00:00, 25 00:30, 25 01:00, 25 01:30, 25 02:00"
        );
    }
}
