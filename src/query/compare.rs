//! Turns a field, an operator and values as they were typed into a typed comparison.

use chrono::TimeDelta;
use chrono_tz::Tz;

use super::{Field, Filter, Operator, Rule};
use crate::model::{
    schema::{Value, ValueType},
    text::composed,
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

pub const RULES: [(&str, Rule); 10] = [
    ("ignoreCase", Rule::IgnoreCase),
    ("origIgnoreCase", Rule::IgnoreCase),
    ("stringIgnoreCase", Rule::IgnoreCase),
    ("strictIgnoreCase", Rule::IgnoreCase),
    ("norm", Rule::Normalised),
    ("normIgnoreCase", Rule::Normalised),
    ("polyStringNorm", Rule::Normalised),
    ("polyStringOrig", Rule::Exact),
    ("polyStringStrict", Rule::Exact),
    ("default", Rule::Exact),
];

/// Whether the operator and rule mean anything for the field's type.
pub fn check(field: &Field, operator: Operator, rule: Rule) -> Result<(), String> {
    let of_text = matches!(
        operator,
        Operator::StartsWith | Operator::Contains | Operator::EndsWith
    );
    match field.value_type() {
        ValueType::String => Ok(()),
        other if of_text || rule != Rule::Exact => Err(format!(
            "this compares text, and the item's type is {other}"
        )),
        other @ (ValueType::Boolean | ValueType::Reference) if operator != Operator::Equal => {
            Err(format!("a {other} has no order; use = or !="))
        }
        _ => Ok(()),
    }
}

/// One value's comparison.
pub fn comparison(
    field: &Field,
    operator: Operator,
    rule: Rule,
    text: &str,
    zone: Tz,
) -> Result<Filter, String> {
    if rule == Rule::Normalised && !text.contains(char::is_alphanumeric) {
        return Err(format!(
            "this rule leaves nothing of {text:?}, which would match everything"
        ));
    }
    if field.value_type() != ValueType::Time {
        // The names of roles and orgs are the same name in any case.
        let rule = if matches!(field, Field::Column("role" | "org", _)) && rule == Rule::Exact {
            Rule::IgnoreCase
        } else {
            rule
        };
        let is_name = matches!(field, Field::Column("name", _));
        let value = Value::from(if is_name {
            composed(text)
        } else {
            text.to_owned()
        });
        let value = field.value_type().coerce(&value, zone, DayEdge::Start)?;
        return Ok(Filter::Compare {
            field: field.clone(),
            operator,
            rule,
            values: vec![value],
        });
    }
    let mut start = parse_time(text, zone, DayEdge::Start)?;
    let mut end = parse_time(text, zone, DayEdge::End)?;
    if start == end {
        return Ok(field.compare(operator, [start]));
    }
    // A bare date is the whole day. An interval that ends at midnight belongs to the day before, so that
    // `valid_to = "2030-06-30"` finds what a file with that date stored.
    if matches!(field, Field::Column("valid_to", _)) {
        start += TimeDelta::microseconds(1);
        end += TimeDelta::microseconds(1);
        // The last day of the calendar ends at its last second, which no bound lies beyond.
        if chrono::Timelike::second(&end) == 59 {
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

/// True if any of the comparisons is. Equalities become one list, which the database looks up at once.
pub fn any(comparisons: Vec<Filter>) -> Filter {
    let mut parts: Vec<Filter> = Vec::new();
    for comparison in comparisons {
        match (parts.last_mut(), comparison) {
            (
                Some(Filter::Compare {
                    operator: Operator::Equal,
                    values,
                    ..
                }),
                Filter::Compare {
                    operator: Operator::Equal,
                    values: more,
                    ..
                },
            ) => values.extend(more),
            (_, comparison) => parts.push(comparison),
        }
    }
    if parts.len() == 1 {
        parts.remove(0)
    } else {
        Filter::Or(parts)
    }
}
