//! Dates as spreadsheets and HR systems spell them.

use chrono::{Month, NaiveDate, NaiveTime};

keywords! {
    /// Which comes first in a date such as 03/04/2030.
    pub enum DateOrder {
        Dmy,
        Mdy,
    }
}

/// The same date or time in the form that `parse_time` reads. What it does not know, it leaves for that to refuse.
pub fn standard(text: &str, order: Option<DateOrder>) -> Result<String, String> {
    let text = text.trim();
    // The time of day begins with the word that has the first colon.
    let (date, time) = match text.find(':').map(|colon| text[..colon].rfind(' ')) {
        Some(Some(space)) => (&text[..space], Some(text[space..].trim())),
        Some(None) => return Ok(text.to_owned()),
        None => (text, None),
    };
    let Some(day) = day(date, order).map_err(|why| format!("{text:?} {why}"))? else {
        return Ok(text.to_owned());
    };
    let read = |time| {
        ["%T%.f", "%R", "%I:%M:%S %p", "%I:%M %p"]
            .iter()
            .find_map(|form| NaiveTime::parse_from_str(time, form).ok())
    };
    Ok(match time.map(|time| read(time).ok_or(time)) {
        // Programs add midnight to what is only a date.
        None | Some(Ok(NaiveTime::MIN)) => day.to_string(),
        Some(Ok(time)) => format!("{day}T{time}"),
        Some(Err(with_offset)) => format!(
            "{day}T{}",
            with_offset.replace(" UTC", "Z").replace(' ', "")
        ),
    })
}

fn day(text: &str, order: Option<DateOrder>) -> Result<Option<NaiveDate>, String> {
    let parts: Vec<&str> = text
        .split(['-', '/', '.', ',', ' '])
        .filter(|part| !part.is_empty())
        .collect();
    let parts = match parts[..] {
        [digits] if digits.len() == 8 && digits.is_ascii() => {
            [&digits[..4], &digits[4..6], &digits[6..]]
        }
        [joined] if joined.len() == 9 && joined.is_ascii() => {
            [&joined[..2], &joined[2..5], &joined[5..]]
        }
        [digits] if digits.len() == 5 && digits.parse::<u32>().is_ok() => {
            return Err(
                "looks like a spreadsheet's day number; format the column as a date before saving"
                    .into(),
            );
        }
        [first, second, third] => [first, second, third],
        [weekday, first, second, third] if weekday.parse::<chrono::Weekday>().is_ok() => {
            [first, second, third]
        }
        _ => return Ok(None),
    };
    let number = |part: &str| {
        part.trim_end_matches(['s', 't', 'n', 'd', 'r', 'h'])
            .parse::<u32>()
            .ok()
            .filter(|number| *number < 10_000)
    };
    let named = |part: &str| {
        part.replace("Sept", "Sep")
            .parse::<Month>()
            .or_else(|_| part.parse())
            .ok()
            .map(|month: Month| month.number_from_month())
    };
    let (year, month, day) = match (parts.map(number), parts.map(named)) {
        ([Some(year), month, Some(day)], [_, by_name, _]) if parts[0].len() == 4 => (year, month.or(by_name), day),
        ([.., Some(_)], _) if parts[2].len() != 4 => return Err("needs a year of four digits".into()),
        ([Some(day), None, Some(year)], [_, month, _]) | ([None, Some(day), Some(year)], [month, ..]) => (year, month, day),
        ([Some(first), Some(second), Some(year)], _) => match order {
            Some(DateOrder::Dmy) => (year, Some(second), first),
            Some(DateOrder::Mdy) => (year, Some(first), second),
            None if second > 12 => (year, Some(first), second),
            // With dots, the day comes first wherever they are used.
            None if first > 12 || first == second || text.contains('.') => (year, Some(second), first),
            None => return Err("could have the day or the month first; set date_order = \"dmy\" or \"mdy\" in [resource.connection]".into()),
        },
        _ => return Ok(None),
    };
    let Some(month) = month else { return Ok(None) };
    let in_order = order
        .map(|order| format!(" with date_order = \"{order}\""))
        .unwrap_or_default();
    NaiveDate::from_ymd_opt(year as i32, month, day)
        .map(Some)
        .ok_or_else(|| format!("is not a day of the calendar{in_order}"))
}

#[cfg(test)]
mod tests {
    use super::{DateOrder::*, *};

    #[test]
    fn the_usual_spellings_are_one_date() {
        for text in [
            "2030-03-24",
            "2030/3/24",
            "2030.03.24",
            "20300324",
            "24.03.2030",
            "24. 3. 2030",
            "24/03/2030",
            "3/24/2030",
            "24-03-2030",
            "24-Mar-2030",
            "24MAR2030",
            "24 MARCH 2030",
            "Mar 24, 2030",
            "March 24th, 2030",
            "Sunday, March 24, 2030",
            "2030-03-24 00:00:00.000",
            "3/24/2030 12:00:00 AM",
            "24.03.2030 0:00",
        ] {
            assert_eq!(standard(text, None).as_deref(), Ok("2030-03-24"), "{text}");
        }
    }

    #[test]
    fn nothing_is_guessed() {
        for (text, order, expected) in [
            (
                "03/04/2030",
                None,
                "\"03/04/2030\" could have the day or the month first; set date_order",
            ),
            ("03/04/2030", Some(Dmy), "2030-04-03"),
            ("03/04/2030", Some(Mdy), "2030-03-04"),
            ("03.04.2030", None, "2030-04-03"),
            (
                "03/24/2030",
                Some(Dmy),
                "\"03/24/2030\" is not a day of the calendar with date_order",
            ),
            ("24/03/30", None, "\"24/03/30\" needs a year of four digits"),
            (
                "47566",
                None,
                "\"47566\" looks like a spreadsheet's day number",
            ),
            ("3/24/2030 5:30 PM", None, "2030-03-24T17:30:00"),
            (
                "2030-03-24 17:30:00 +02:00",
                None,
                "2030-03-24T17:30:00+02:00",
            ),
            ("2030-03-24T00:00:00", None, "2030-03-24T00:00:00"),
            ("soon", None, "soon"),
        ] {
            let found = standard(text, order).unwrap_or_else(|why| why);
            assert!(found.starts_with(expected), "{found}");
        }
    }
}
