//! Dates as spreadsheets and HR systems spell them.

use chrono::{Month, NaiveDate, NaiveTime, Weekday};

/// The forms of a time of day without an offset: by 24 hours or by 12, with or without seconds.
const TIME_FORMATS: [&str; 4] = ["%T%.f", "%R", "%I:%M:%S %p", "%I:%M %p"];

keywords! {
    /// Which comes first in a date such as 03/04/2030.
    pub enum DateOrder {
        /// Day, month, year.
        Dmy,
        /// Month, day, year.
        Mdy,
    }
}

/// Rewrites a date or time in the ISO 8601 form that `parse_time` reads.
///
/// Text that is not recognised is returned as it is, for `parse_time` to accept or refuse. A date
/// that could be read in two ways is an error: nothing is guessed.
pub fn to_iso_8601(text: &str, order: Option<DateOrder>) -> Result<String, String> {
    let text = text.trim();

    // The time of day begins with the word that has the first colon.
    let mut date_text = text;
    let mut time_text = None;
    if let Some(colon) = text.find(':') {
        let Some(space) = text[..colon].rfind(' ') else {
            return Ok(text.to_owned());
        };
        date_text = &text[..space];
        time_text = Some(text[space..].trim());
    }

    let day = parse_date(date_text, order).map_err(|why| format!("{text:?} {why}"))?;
    let Some(day) = day else {
        return Ok(text.to_owned());
    };

    match time_text {
        Some(time_text) => Ok(with_time_of_day(day, time_text)),
        None => Ok(day.to_string()),
    }
}

fn with_time_of_day(day: NaiveDate, text: &str) -> String {
    let time = TIME_FORMATS
        .iter()
        .find_map(|format| NaiveTime::parse_from_str(text, format).ok());

    match time {
        // Programs add midnight to what is only a date. As an end, a date includes its whole day.
        Some(NaiveTime::MIN) => day.to_string(),
        Some(time) => format!("{day}T{time}"),
        // It may have an offset, which `parse_time` reads once the spaces are gone.
        None => {
            let compact = text.replace(" UTC", "Z").replace(' ', "");
            format!("{day}T{compact}")
        }
    }
}

/// `None` if the text does not look like a date. An error is the rest of a sentence about the text.
fn parse_date(text: &str, order: Option<DateOrder>) -> Result<Option<NaiveDate>, String> {
    let Some(parts) = split_date(text)? else {
        return Ok(None);
    };
    let Some(date) = identify_parts(parts, text, order)? else {
        return Ok(None);
    };

    if let Some(day) = NaiveDate::from_ymd_opt(date.year as i32, date.month, date.day) {
        return Ok(Some(day));
    }

    let in_order = match order {
        Some(order) => format!(" with date_order = \"{order}\""),
        None => String::new(),
    };
    Err(format!("is not a day of the calendar{in_order}"))
}

/// The three parts of a date, in the order in which they are written.
fn split_date(text: &str) -> Result<Option<[&str; 3]>, String> {
    let words: Vec<&str> = text
        .split(['-', '/', '.', ',', ' '])
        .filter(|word| !word.is_empty())
        .collect();

    let parts = match words[..] {
        // 20300324
        [word] if word.len() == 8 && word.is_ascii() => [&word[..4], &word[4..6], &word[6..]],
        // 24MAR2030
        [word] if word.len() == 9 && word.is_ascii() => [&word[..2], &word[2..5], &word[5..]],
        // 47566
        [word] if word.len() == 5 && word.parse::<u32>().is_ok() => {
            let why = "looks like a spreadsheet's day number; \
                       format the column as a date before saving";
            return Err(why.into());
        }
        [first, second, third] => [first, second, third],
        [weekday, first, second, third] if weekday.parse::<Weekday>().is_ok() => {
            [first, second, third]
        }
        _ => return Ok(None),
    };

    Ok(Some(parts))
}

/// The numbers of a date, not yet checked against the calendar.
struct DateNumbers {
    year: u32,
    month: u32,
    day: u32,
}

/// Works out which part of `text` is the year, which the month and which the day.
fn identify_parts(
    parts: [&str; 3],
    text: &str,
    order: Option<DateOrder>,
) -> Result<Option<DateNumbers>, String> {
    let [first, second, third] = parts;
    let Some(last_number) = parse_number(third) else {
        return Ok(None);
    };

    // A year at the front is always followed by the month.
    if first.len() == 4
        && let Some(year) = parse_number(first)
    {
        let month = parse_number(second).or_else(|| parse_month_name(second));
        let day = last_number;
        return Ok(month.map(|month| DateNumbers { year, month, day }));
    }

    if third.len() != 4 {
        return Err("needs a year of four digits".into());
    }
    let year = last_number;
    let date = |day, month| DateNumbers { year, month, day };

    match (parse_number(first), parse_number(second)) {
        (Some(day), None) => Ok(parse_month_name(second).map(|month| date(day, month))),
        (None, Some(day)) => Ok(parse_month_name(first).map(|month| date(day, month))),
        (Some(first), Some(second)) => {
            let order = match order {
                Some(order) => order,
                None => infer_order(first, second, text)?,
            };

            match order {
                DateOrder::Dmy => Ok(Some(date(first, second))),
                DateOrder::Mdy => Ok(Some(date(second, first))),
            }
        }
        (None, None) => Ok(None),
    }
}

/// The order of a date's first two numbers, where the date itself leaves no doubt about it.
fn infer_order(first: u32, second: u32, text: &str) -> Result<DateOrder, String> {
    if second > 12 {
        return Ok(DateOrder::Mdy);
    }

    // Every country that writes dates with dots puts the day before the month.
    if first > 12 || first == second || text.contains('.') {
        return Ok(DateOrder::Dmy);
    }

    let why = "could have the day or the month first; \
               set date_order = \"dmy\" or \"mdy\" in [resource.connection]";
    Err(why.into())
}

/// A number of up to four digits, which may end as `1st`, `2nd`, `3rd` and `4th` do.
fn parse_number(part: &str) -> Option<u32> {
    let digits = part.trim_end_matches(['s', 't', 'n', 'd', 'r', 'h']);
    digits.parse().ok().filter(|number| *number < 10_000)
}

/// The number of a month that is given by its English name, short or in full.
fn parse_month_name(part: &str) -> Option<u32> {
    // chrono does not know "Sept". The replacement spoils "September", hence the second try.
    let shortened = part.replace("Sept", "Sep");
    let month: Month = shortened.parse().or_else(|_| part.parse()).ok()?;

    Some(month.number_from_month())
}

#[cfg(test)]
mod tests {
    use super::{DateOrder::*, *};

    #[test]
    fn the_usual_spellings_are_one_date() {
        let spellings = [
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
        ];

        for text in spellings {
            assert_eq!(
                to_iso_8601(text, None).as_deref(),
                Ok("2030-03-24"),
                "{text}"
            );
        }
    }

    #[test]
    fn nothing_is_guessed() {
        // Each case has the text, the configured order, and how the result or the error begins.
        let cases = [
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
        ];

        for (text, order, expected) in cases {
            let found = to_iso_8601(text, order).unwrap_or_else(|why| why);
            assert!(found.starts_with(expected), "{found}");
        }
    }
}
