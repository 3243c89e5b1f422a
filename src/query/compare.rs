//! Turns a field, an operator and values as they were typed into a typed comparison.

use chrono::{TimeDelta, Timelike};
use chrono_tz::Tz;

use super::filter::{Field, Filter, Operator, TextMatching};
use crate::model::{
    schema::{Value, ValueType},
    text::compose_accents,
    time::{DayEdge, parse_time},
};

pub fn operator(name: &str) -> Option<Operator> {
    Some(match name {
        "=" | "equal" => Operator::Equal,
        "<" | "less" => Operator::Less,
        "<=" | "lessOrEqual" => Operator::LessOrEqual,
        ">" | "greater" => Operator::Greater,
        ">=" | "greaterOrEqual" => Operator::GreaterOrEqual,
        "startsWith" => Operator::StartsWith,
        "contains" => Operator::Contains,
        "endsWith" => Operator::EndsWith,
        _ => return None,
    })
}

/// The matching rules that may follow an operator in square brackets, most of them midPoint's.
pub const RULES: [(&str, TextMatching); 10] = [
    ("ignoreCase", TextMatching::IgnoreCase),
    ("origIgnoreCase", TextMatching::IgnoreCase),
    ("stringIgnoreCase", TextMatching::IgnoreCase),
    ("strictIgnoreCase", TextMatching::IgnoreCase),
    ("norm", TextMatching::Normalised),
    ("normIgnoreCase", TextMatching::Normalised),
    ("polyStringNorm", TextMatching::Normalised),
    ("polyStringOrig", TextMatching::Exact),
    ("polyStringStrict", TextMatching::Exact),
    ("default", TextMatching::Exact),
];

/// Checks that the operator and the rule mean something for the field's type.
pub fn check(field: &Field, operator: Operator, rule: TextMatching) -> Result<(), String> {
    let value_type = field.value_type();

    let is_substring_test = matches!(
        operator,
        Operator::StartsWith | Operator::Contains | Operator::EndsWith
    );
    let compares_text = is_substring_test || rule != TextMatching::Exact;
    if compares_text && value_type != ValueType::String {
        return Err(format!(
            "this compares text, and the item's type is {value_type}"
        ));
    }

    let is_unordered = matches!(value_type, ValueType::Boolean | ValueType::Reference);
    if is_unordered && operator != Operator::Equal {
        return Err(format!("a {value_type} has no order; use = or !="));
    }
    Ok(())
}

/// The comparison of the field with one value.
pub fn comparison(
    field: &Field,
    operator: Operator,
    rule: TextMatching,
    text: &str,
    zone: Tz,
) -> Result<Filter, String> {
    if rule == TextMatching::Normalised && !text.contains(char::is_alphanumeric) {
        return Err(format!(
            "this rule leaves nothing of {text:?}, which would match everything"
        ));
    }
    if field.value_type() == ValueType::Time {
        return time_comparison(field, operator, text, zone);
    }

    // The name of a role or an org is the same name in any case.
    let rule = match (field, rule) {
        (Field::Column("role" | "org", _), TextMatching::Exact) => TextMatching::IgnoreCase,
        _ => rule,
    };

    // Names are stored in Unicode's composed form.
    let text = match field {
        Field::Column("name", _) => compose_accents(text),
        _ => text.to_owned(),
    };
    let value = field
        .value_type()
        .coerce(&Value::from(text), zone, DayEdge::Start)?;

    Ok(Filter::Compare {
        field: field.clone(),
        operator,
        rule,
        values: vec![value],
    })
}

/// A time is one instant, and a bare date is the whole day.
fn time_comparison(
    field: &Field,
    operator: Operator,
    text: &str,
    zone: Tz,
) -> Result<Filter, String> {
    let mut start = parse_time(text, zone, DayEdge::Start)?;
    let mut end = parse_time(text, zone, DayEdge::End)?;
    if start == end {
        return Ok(field.compare(operator, [start]));
    }

    // An interval that ends at midnight belongs to the day before, so that
    // `valid_to = "2030-06-30"` finds what a file with that date stored.
    if matches!(field, Field::Column("valid_to", _)) {
        start += TimeDelta::microseconds(1);
        end += TimeDelta::microseconds(1);

        // The calendar's last day ends at its last second and not at midnight. No time can be
        // written beyond that, so this day is compared without an upper bound.
        let is_last_day = end.second() == 59;
        if is_last_day {
            return Ok(match operator {
                Operator::Less => field.compare(operator, [start]),
                Operator::LessOrEqual => Filter::Exists(field.clone()),
                Operator::Greater => Filter::Or(Vec::new()),
                _ => field.compare(Operator::GreaterOrEqual, [start]),
            });
        }
    }

    Ok(match operator {
        Operator::Less | Operator::GreaterOrEqual => field.compare(operator, [start]),
        Operator::LessOrEqual => field.compare(Operator::Less, [end]),
        Operator::Greater => field.compare(Operator::GreaterOrEqual, [end]),
        _ => field.compare(Operator::Between, [start, end]),
    })
}

/// True if any of these comparisons of one field is. Neighbouring equalities become one list, which
/// the database looks up at once.
pub fn any(comparisons: Vec<Filter>) -> Filter {
    let mut alternatives = Vec::new();

    for mut comparison in comparisons {
        let previous_values = alternatives.last_mut().and_then(values_of_equality);
        match (previous_values, values_of_equality(&mut comparison)) {
            (Some(previous_values), Some(values)) => previous_values.append(values),
            _ => alternatives.push(comparison),
        }
    }

    Filter::any_of(alternatives)
}

fn values_of_equality(filter: &mut Filter) -> Option<&mut Vec<Value>> {
    match filter {
        Filter::Compare {
            operator: Operator::Equal,
            values,
            ..
        } => Some(values),
        _ => None,
    }
}
