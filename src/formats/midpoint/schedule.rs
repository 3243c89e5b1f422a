//! When a midPoint task runs.

use crate::{
    formats::xml::Element,
    model::{task::Schedule, time::Time},
};

/// `None` for a task that runs once. Here that is when it is asked to, so that applying a file starts nothing.
pub fn read(task: &Element) -> Result<Option<Schedule>, String> {
    let own = task.text_of("recurrence");
    let Some(section) = task.child("schedule") else {
        return Ok(None);
    };
    if section.text_of("recurrence").or(own) == Some("single") {
        return Ok(None);
    }
    if let Some(limit) = ["earliestStartTime", "latestStartTime", "latestFinishTime"]
        .into_iter()
        .find(|name| section.child(name).is_some())
    {
        return Err(format!(
            "its schedule has {limit}, which has no counterpart; without it the task would run at other times"
        ));
    }
    let schedule = match (
        section.text_of("interval"),
        section.text_of("cronLikePattern"),
    ) {
        (Some(seconds), _) => {
            let seconds: u32 = seconds
                .parse()
                .map_err(|_| format!("the interval {seconds:?} is not a number of seconds"))?;
            let (count, unit) = [(3_600, 'H'), (60, 'M'), (1, 'S')]
                .into_iter()
                .find(|(size, _)| seconds.is_multiple_of(*size))
                .map_or((seconds, 'S'), |(size, unit)| (seconds / size, unit));
            Schedule::Every(format!("PT{count}{unit}").parse()?)
        }
        (None, Some(pattern)) => Schedule::Cron(cron(pattern)?),
        (None, None) => return Ok(None),
    };
    schedule
        .next_after(Time::UNIX_EPOCH, chrono_tz::UTC)
        .map(|_| Some(schedule))
}

/// Quartz's lines begin with seconds, may end with a year, and count weekdays from Sunday = 1.
fn cron(pattern: &str) -> Result<String, String> {
    let fields: Vec<&str> = pattern.split_whitespace().collect();
    let ([second, minute, hour, day, month, weekday]
    | [second, minute, hour, day, month, weekday, "*"]) = fields[..]
    else {
        return Err(format!(
            "the cron pattern {pattern:?} does not have six fields, or names years"
        ));
    };
    let weekdays = weekday.split(',').map(|part| {
        let (days, rest) = part.split_at(part.find(['/', '#', 'L']).unwrap_or(part.len()));
        let shifted = days.split('-').map(|day| {
            day.parse::<u8>()
                .ok()
                .filter(|day| *day > 0)
                .map_or(day.to_owned(), |day| (day - 1).to_string())
        });
        format!("{}{rest}", shifted.collect::<Vec<_>>().join("-"))
    });
    let weekday = weekdays.collect::<Vec<_>>().join(",");
    let plain = |(field, last): (&str, u8)| {
        let part = |part: &str| match part.split_once('/') {
            Some((first, step)) if first.parse::<u8>().is_ok() => format!("{first}-{last}/{step}"),
            _ => part.replace('?', "*"),
        };
        field.split(',').map(part).collect::<Vec<_>>().join(",")
    };
    let fields = [
        (second, 59),
        (minute, 59),
        (hour, 23),
        (day, 31),
        (month, 12),
        (&weekday, 6),
    ]
    .map(plain);
    Ok(fields[usize::from(second == "0")..].join(" "))
}

#[cfg(test)]
mod tests {
    #[test]
    fn quartz_lines_keep_their_days() {
        for (quartz, expected) in [
            ("0 0 2 * * ?", "0 2 * * *"),
            ("0 0/15 6-18 ? * 2-6 *", "0-59/15 6-18 * * 1-5"),
            ("30 0 3 ? * 1,7", "30 0 3 * * 0,6"),
            ("0 0 3 ? * 6#2", "0 3 * * 5#2"),
            ("0 0 3 ? * MON-FRI", "0 3 * * MON-FRI"),
        ] {
            assert_eq!(super::cron(quartz).unwrap(), expected);
            assert!(
                crate::model::task::Schedule::Cron(expected.into())
                    .next_after(Default::default(), chrono_tz::UTC)
                    .is_ok(),
                "{expected}"
            );
        }
    }
}
