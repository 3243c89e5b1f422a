//! Instants and durations as people write them.

use std::{fmt, str::FromStr};

use chrono::{DateTime, Months, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, SubsecRound};
use chrono::{TimeDelta, TimeZone, Utc};
use chrono_tz::Tz;
use serde::{Deserialize, Serialize};

pub type Time = DateTime<Utc>;

/// Which end of its day a bare date stands for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DayEdge {
    Start,
    End,
}

/// Reads RFC 3339, or a date or time without an offset in `zone`.
pub fn parse_time(text: &str, zone: Tz, edge: DayEdge) -> Result<Time, String> {
    let text = text.trim();
    let wrong = || {
        format!(
            "{text:?} is not a time; write a date like 2030-06-30, or 2030-06-30T17:00:00+02:00"
        )
    };
    // chrono would read "30-06-30" as a day in the year 30.
    if !text
        .get(..4)
        .is_some_and(|year| year.bytes().all(|b| b.is_ascii_digit()))
    {
        return Err(wrong());
    }
    let spaced = text.replacen(' ', "T", 1);
    if let Ok(time) = DateTime::parse_from_rfc3339(text)
        .or_else(|_| DateTime::parse_from_str(&spaced, "%FT%T%.f%#z"))
        .or_else(|_| DateTime::parse_from_str(&spaced, "%FT%R%#z"))
    {
        return Ok(storable(time.to_utc()));
    }
    let local = match (NaiveDate::parse_from_str(text, "%F"), edge) {
        (Ok(day), DayEdge::Start) => day.and_time(NaiveTime::MIN),
        (Ok(day), DayEdge::End) => day.succ_opt().ok_or_else(wrong)?.and_time(NaiveTime::MIN),
        (Err(_), _) => NaiveDateTime::parse_from_str(&spaced, "%FT%T%.f")
            .or_else(|_| NaiveDateTime::parse_from_str(&spaced, "%FT%R"))
            .map_err(|_| wrong())?,
    };
    // Some zones skip midnight in spring. The day then starts at the first time that exists.
    (0..=96)
        .find_map(|quarters| {
            zone.from_local_datetime(&(local + TimeDelta::minutes(15 * quarters)))
                .earliest()
        })
        .map(|time| storable(time.to_utc()))
        .ok_or_else(wrong)
}

/// Keeps to what both RFC 3339 and PostgreSQL hold. HR systems write 9999-12-31 for "no end".
pub fn storable(time: Time) -> Time {
    const FIRST: i64 = -62_135_596_800;
    const LAST: i64 = 253_402_300_799;
    let seconds = time.timestamp().clamp(FIRST, LAST);
    let nanos = if seconds == time.timestamp() {
        time.timestamp_subsec_nanos().min(999_999_999)
    } else {
        0
    };
    DateTime::from_timestamp(seconds, nanos)
        .unwrap_or(time)
        .trunc_subsecs(6)
}

pub fn format_time(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::AutoSi, true)
}

/// A span in its largest unit, for a narrow column: `45s`, `12m`, `3h`, `9d`.
pub fn format_span(span: TimeDelta) -> String {
    match span.num_seconds().max(0) {
        s @ ..60 => format!("{s}s"),
        s @ ..3_600 => format!("{}m", s / 60),
        s @ ..172_800 => format!("{}h", s / 3_600),
        s => format!("{}d", s / 86_400),
    }
}

/// An ISO 8601 duration. Months follow the calendar; a day is 24 hours.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Period {
    text: String,
    months: i32,
    rest: TimeDelta,
}

impl Period {
    pub fn of_seconds(text: &str, seconds: i64) -> Self {
        Self {
            text: text.to_owned(),
            months: 0,
            rest: TimeDelta::seconds(seconds),
        }
    }

    pub fn after(&self, time: Time) -> Time {
        shift(time, self.months, self.rest)
    }

    pub fn before(&self, time: Time) -> Time {
        shift(time, -self.months, -self.rest)
    }

    pub fn as_std(&self) -> std::time::Duration {
        self.length().to_std().unwrap_or_default()
    }

    /// The length, with months taken from the start of 1970. For limits and signs.
    pub fn length(&self) -> TimeDelta {
        self.after(Time::UNIX_EPOCH) - Time::UNIX_EPOCH
    }
}

fn shift(time: Time, months: i32, rest: TimeDelta) -> Time {
    let by = Months::new(months.unsigned_abs());
    let moved = if months < 0 {
        time.checked_sub_months(by)
    } else {
        time.checked_add_months(by)
    };
    let limit = if months < 0 || rest < TimeDelta::zero() {
        Time::MIN_UTC
    } else {
        Time::MAX_UTC
    };
    storable(
        moved
            .and_then(|time| time.checked_add_signed(rest))
            .unwrap_or(limit),
    )
}

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong = || {
            format!("{text:?} is not an ISO 8601 duration; write for example PT30S, PT15M or P7D")
        };
        if !text.trim_start_matches(['-', '+']).starts_with(['P', 'p']) {
            return Err(wrong());
        }
        let span: jiff::Span = text.parse().map_err(|_| wrong())?;
        let hours = (i64::from(span.get_weeks()) * 7 + i64::from(span.get_days())) * 24
            + i64::from(span.get_hours());
        let seconds = (hours * 60 + span.get_minutes()) * 60 + span.get_seconds();
        Ok(Self {
            text: text.to_owned(),
            months: i32::from(span.get_years()) * 12 + span.get_months(),
            rest: TimeDelta::seconds(seconds) + TimeDelta::milliseconds(span.get_milliseconds()),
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
            assert_eq!(
                format_time(parse_time(text, zone, edge).unwrap()),
                expected,
                "{text}"
            );
        }
        for text in ["30-06-30", "2030-02-30", "01/02/2030", "", "soon"] {
            assert!(parse_time(text, UTC, End).is_err(), "{text}");
        }
    }

    #[test]
    fn periods_move_both_ways() {
        let start = parse_time("2026-01-31", UTC, Start).unwrap();
        let after = |text: &str| format_time(text.parse::<Period>().unwrap().after(start));
        assert_eq!(after("-P7D"), "2026-01-24T00:00:00Z");
        assert_eq!(after("P1M"), "2026-02-28T00:00:00Z");
        assert_eq!(after("PT1H30M"), "2026-01-31T01:30:00Z");
        assert_eq!(after("P9000Y"), "9999-12-31T23:59:59Z");
        assert!("15 minutes".parse::<Period>().is_err());
    }
}
