//! Reads when a midPoint task runs.

use chrono_tz::UTC;

use crate::{
    formats::xml::Element,
    model::{
        schedule::Schedule,
        time::{Period, Time},
    },
};

/// These limit the time in which a schedule applies, which a schedule here cannot do.
const TIME_LIMITS: [&str; 3] = ["earliestStartTime", "latestStartTime", "latestFinishTime"];

/// Returns `None` for a task that runs once. Such a task waits until somebody starts it, so that
/// applying a file starts nothing. An error is the reason for which the task is suspended.
pub fn read_schedule(task: &Element) -> Result<Option<Schedule>, String> {
    // The recurrence may stand in the task itself or in its schedule.
    let task_recurrence = task.read_text("recurrence");
    let Some(section) = task.read_child("schedule") else {
        return Ok(None);
    };
    let recurrence = section.read_text("recurrence").or(task_recurrence);
    if recurrence == Some("single") {
        return Ok(None);
    }

    for limit in TIME_LIMITS {
        if section.read_child(limit).is_some() {
            return Err(format!(
                "its schedule has {limit}, which has no counterpart; \
                 without it the task would run at other times"
            ));
        }
    }

    let interval = section.read_text("interval");
    let pattern = section.read_text("cronLikePattern");
    let schedule = match (interval, pattern) {
        (Some(interval), _) => Schedule::Every(parse_interval(interval)?),
        (None, Some(pattern)) => Schedule::Cron(quartz_to_cron(pattern)?),
        (None, None) => return Ok(None),
    };

    // Working out a run, after any time at all, shows whether the schedule is valid.
    schedule.next_after(Time::UNIX_EPOCH, UTC)?;
    Ok(Some(schedule))
}

/// Turns a number of seconds into a period, in the largest unit that divides it.
fn parse_interval(text: &str) -> Result<Period, String> {
    let Ok(seconds) = text.parse::<u32>() else {
        return Err(format!("the interval {text:?} is not a number of seconds"));
    };

    let period = if seconds.is_multiple_of(3_600) {
        format!("PT{}H", seconds / 3_600)
    } else if seconds.is_multiple_of(60) {
        format!("PT{}M", seconds / 60)
    } else {
        format!("PT{seconds}S")
    };
    period.parse()
}

/// Translates a pattern of Quartz, which is midPoint's scheduler. It begins with seconds, may end
/// with a year, and counts weekdays from Sunday = 1.
fn quartz_to_cron(pattern: &str) -> Result<String, String> {
    let mut fields: Vec<&str> = pattern.split_whitespace().collect();
    let is_for_every_year = fields.len() == 7 && fields[6] == "*";
    if is_for_every_year {
        fields.pop();
    }

    let [second, minute, hour, day, month, weekday] = fields[..] else {
        return Err(format!(
            "the cron pattern {pattern:?} does not have six fields, or names years"
        ));
    };

    // Without a field for the seconds, cron runs at second 0.
    let mut cron_fields = Vec::new();
    if second != "0" {
        cron_fields.push(translate_field(second, 59));
    }
    cron_fields.push(translate_field(minute, 59));
    cron_fields.push(translate_field(hour, 23));
    cron_fields.push(translate_field(day, 31));
    cron_fields.push(translate_field(month, 12));
    cron_fields.push(translate_field(&renumber_weekdays(weekday), 6));

    Ok(cron_fields.join(" "))
}

/// Quartz writes `?` for `*`, and `5/15` for `5-59/15`, where 59 is the field's `highest` value.
fn translate_field(field: &str, highest: u8) -> String {
    let mut parts = Vec::new();

    for part in field.split(',') {
        if let Some((first, step)) = part.split_once('/')
            && first.parse::<u8>().is_ok()
        {
            parts.push(format!("{first}-{highest}/{step}"));
        } else {
            parts.push(part.replace('?', "*"));
        }
    }

    parts.join(",")
}

/// Counts the days of a weekday field from Sunday = 0.
fn renumber_weekdays(field: &str) -> String {
    let mut parts = Vec::new();

    for part in field.split(',') {
        // A number after `/` or `#` is a step or a week, and not a day.
        let suffix_start = part.find(['/', '#', 'L']).unwrap_or(part.len());
        let (range, suffix) = part.split_at(suffix_start);

        let days: Vec<String> = range.split('-').map(renumber_weekday).collect();
        parts.push(format!("{}{suffix}", days.join("-")));
    }

    parts.join(",")
}

/// A name such as `MON`, or a wildcard, stays as it is.
fn renumber_weekday(day: &str) -> String {
    match day.parse::<u8>() {
        Ok(number) if number > 0 => (number - 1).to_string(),
        _ => day.to_owned(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quartz_lines_keep_their_days() {
        let cases = [
            ("0 0 2 * * ?", "0 2 * * *"),
            ("0 0/15 6-18 ? * 2-6 *", "0-59/15 6-18 * * 1-5"),
            ("30 0 3 ? * 1,7", "30 0 3 * * 0,6"),
            ("0 0 3 ? * 6#2", "0 3 * * 5#2"),
            ("0 0 3 ? * MON-FRI", "0 3 * * MON-FRI"),
        ];

        for (quartz, expected) in cases {
            assert_eq!(quartz_to_cron(quartz).unwrap(), expected);

            let schedule = Schedule::Cron(expected.into());
            let first_run = schedule.next_after(Time::default(), UTC);
            assert!(first_run.is_ok(), "{expected}");
        }
    }
}
