//! Instants and durations as people write them.

use std::{fmt, str::FromStr, time::Duration};

use chrono::{
    DateTime, Months, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, SubsecRound, TimeDelta,
    TimeZone, Utc,
};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

/// An instant. All times are kept in UTC.
pub type Time = DateTime<Utc>;

/// Which end of its day a bare date stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DayEdge {
    /// The midnight at which the day begins.
    Start,
    /// The midnight at which the next day begins.
    End,
}

/// Reads RFC 3339, or a date or time without an offset, which is then taken to be in `zone`.
pub fn parse_time(text: &str, zone: Tz, edge: DayEdge) -> Result<Time, String> {
    let text = text.trim();

    match parse_instant(text, zone, edge) {
        Some(time) => Ok(storable(time)),
        None => Err(format!(
            "{text:?} is not a time; write a date like 2030-06-30, or 2030-06-30T17:00:00+02:00"
        )),
    }
}

fn parse_instant(text: &str, zone: Tz, edge: DayEdge) -> Option<Time> {
    // Without this check, chrono would read "30-06-30" as a day in the year 30.
    let year = text.get(..4)?;
    if !year.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }

    // A space may stand between the date and the time, and the seconds may be left out.
    let joined = text.replacen(' ', "T", 1);
    let with_offset = DateTime::parse_from_rfc3339(text)
        .or_else(|_| DateTime::parse_from_str(&joined, "%FT%T%.f%#z"))
        .or_else(|_| DateTime::parse_from_str(&joined, "%FT%R%#z"));
    if let Ok(time) = with_offset {
        return Some(time.to_utc());
    }

    let local = match NaiveDate::parse_from_str(text, "%F") {
        Ok(day) => match edge {
            DayEdge::Start => day.and_time(NaiveTime::MIN),
            DayEdge::End => day.succ_opt()?.and_time(NaiveTime::MIN),
        },
        Err(_) => NaiveDateTime::parse_from_str(&joined, "%FT%T%.f")
            .or_else(|_| NaiveDateTime::parse_from_str(&joined, "%FT%R"))
            .ok()?,
    };
    first_instant_from(local, zone)
}

/// The instant of a local time, or the first one after it if the zone skips that time.
///
/// Some zones skip midnight in spring. The day then starts at the first time that exists.
fn first_instant_from(local: NaiveDateTime, zone: Tz) -> Option<Time> {
    const QUARTER_HOURS_IN_A_DAY: i64 = 96;

    for quarter_hours in 0..=QUARTER_HOURS_IN_A_DAY {
        let candidate = local + TimeDelta::minutes(15 * quarter_hours);
        if let Some(time) = zone.from_local_datetime(&candidate).earliest() {
            return Some(time.to_utc());
        }
    }

    None
}

/// The nearest time that both RFC 3339 and PostgreSQL hold: years 1 to 9999, in whole microseconds.
///
/// HR systems write 9999-12-31 for "no end", and the end of that day is in the year 10000.
pub fn storable(time: Time) -> Time {
    const START_OF_YEAR_1: i64 = -62_135_596_800;
    const END_OF_YEAR_9999: i64 = 253_402_300_799;

    let seconds = time.timestamp().clamp(START_OF_YEAR_1, END_OF_YEAR_9999);
    let nanoseconds = if seconds == time.timestamp() {
        // chrono keeps a leap second as a fraction of one second or more.
        time.timestamp_subsec_nanos().min(999_999_999)
    } else {
        0
    };

    let clamped = DateTime::from_timestamp(seconds, nanoseconds).unwrap_or(time);
    clamped.trunc_subsecs(6)
}

/// Writes RFC 3339 in UTC, with a fraction only if there is one: `2030-01-31T16:00:00Z`.
pub fn format_time(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::AutoSi, true)
}

/// A span in one unit, for a narrow column: `45s`, `12m`, `3h`, `9d`. Days begin at two.
pub fn format_span(span: TimeDelta) -> String {
    const MINUTE: i64 = 60;
    const HOUR: i64 = 60 * MINUTE;
    const DAY: i64 = 24 * HOUR;

    let seconds = span.num_seconds().max(0);
    if seconds < MINUTE {
        format!("{seconds}s")
    } else if seconds < HOUR {
        format!("{}m", seconds / MINUTE)
    } else if seconds < 2 * DAY {
        format!("{}h", seconds / HOUR)
    } else {
        format!("{}d", seconds / DAY)
    }
}

/// An ISO 8601 duration, which may be negative. Months follow the calendar; a day is 24 hours.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Period {
    /// As it was written, which is how it is stored and shown.
    text: String,
    /// The years and months, whose length depends on where they start.
    months: i32,
    /// The weeks and all smaller units.
    fixed_part: TimeDelta,
}

impl Period {
    /// A constant, which needs no parsing and so cannot fail. The text must say the same length.
    pub fn of_seconds(text: &str, seconds: i64) -> Self {
        Self {
            text: text.to_owned(),
            months: 0,
            fixed_part: TimeDelta::seconds(seconds),
        }
    }

    /// The time plus this period.
    pub fn after(&self, time: Time) -> Time {
        shift(time, self.months, self.fixed_part)
    }

    /// The time minus this period.
    pub fn before(&self, time: Time) -> Time {
        shift(time, -self.months, -self.fixed_part)
    }

    /// The length for a timer. A negative period gives zero.
    pub fn as_std(&self) -> Duration {
        self.length().to_std().unwrap_or_default()
    }

    /// The length, with months counted from the start of 1970. That is near enough for a limit.
    pub fn length(&self) -> TimeDelta {
        self.after(Time::UNIX_EPOCH) - Time::UNIX_EPOCH
    }
}

/// Moves a time, and stops at the first or last storable time instead of overflowing.
fn shift(time: Time, months: i32, fixed_part: TimeDelta) -> Time {
    let month_count = Months::new(months.unsigned_abs());
    let moved_by_months = if months < 0 {
        time.checked_sub_months(month_count)
    } else {
        time.checked_add_months(month_count)
    };
    let moved = moved_by_months.and_then(|time| time.checked_add_signed(fixed_part));

    let is_backwards = months < 0 || fixed_part < TimeDelta::zero();
    match moved {
        Some(time) => storable(time),
        None if is_backwards => storable(Time::MIN_UTC),
        None => storable(Time::MAX_UTC),
    }
}

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let invalid = || {
            format!("{text:?} is not an ISO 8601 duration; write for example PT30S, PT15M or P7D")
        };

        // Without this check, jiff would also read its own format, such as "15 minutes".
        if !text.trim_start_matches(['-', '+']).starts_with(['P', 'p']) {
            return Err(invalid());
        }
        let span: jiff::Span = text.parse().map_err(|_| invalid())?;

        let days = i64::from(span.get_weeks()) * 7 + i64::from(span.get_days());
        let hours = days * 24 + i64::from(span.get_hours());
        let minutes = hours * 60 + span.get_minutes();
        let seconds = minutes * 60 + span.get_seconds();
        let fraction = TimeDelta::milliseconds(span.get_milliseconds());

        Ok(Self {
            text: text.to_owned(),
            months: i32::from(span.get_years()) * 12 + span.get_months(),
            fixed_part: TimeDelta::seconds(seconds) + fraction,
        })
    }
}

stored_as_text!(Period);

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

#[cfg(test)]
mod tests {
    use chrono_tz::{America::Sao_Paulo, Europe::Prague, UTC};

    use super::{DayEdge::*, *};

    #[test]
    fn reads_times_in_the_configured_zone() {
        for (text, zone, edge, expected) in [
            ("2026-03-29", Prague, End, "2026-03-29T22:00:00Z"),
            ("2026-03-29", Prague, Start, "2026-03-28T23:00:00Z"),
            ("2018-11-04", Sao_Paulo, Start, "2018-11-04T03:00:00Z"),
            (
                "2030-01-31T17:00:00+01:00",
                UTC,
                End,
                "2030-01-31T16:00:00Z",
            ),
            ("2030-01-31T17:00+01:00", UTC, End, "2030-01-31T16:00:00Z"),
            ("2030-01-31 17:00", Prague, End, "2030-01-31T16:00:00Z"),
            ("9999-12-31", UTC, End, "9999-12-31T23:59:59Z"),
            ("0001-01-01", Prague, Start, "0001-01-01T00:00:00Z"),
        ] {
            let time = parse_time(text, zone, edge).unwrap();
            assert_eq!(format_time(time), expected, "{text}");
        }

        for text in ["30-06-30", "2030-02-30", "01/02/2030", "", "soon"] {
            assert!(parse_time(text, UTC, End).is_err(), "{text}");
        }
    }

    #[test]
    fn periods_move_both_ways() {
        let start = parse_time("2026-01-31", UTC, Start).unwrap();
        let after = |text: &str| {
            let period: Period = text.parse().unwrap();
            format_time(period.after(start))
        };

        assert_eq!(after("-P7D"), "2026-01-24T00:00:00Z");
        assert_eq!(after("P1M"), "2026-02-28T00:00:00Z");
        assert_eq!(after("PT1H30M"), "2026-01-31T01:30:00Z");
        assert_eq!(after("P9000Y"), "9999-12-31T23:59:59Z");

        assert!("15 minutes".parse::<Period>().is_err());
    }
}
