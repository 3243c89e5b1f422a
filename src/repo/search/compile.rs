//! A filter to parameterised SQL. Conditions on containers become `EXISTS`, so a row is found once.

use super::sources;
use crate::{
    model::{
        schema::{Value, ValueType},
        time::{Time, format_time},
    },
    query::{Collection, Field, Filter, Operator, Relation, Rule, SortKey},
};

/// The alias of the rows that are searched.
pub const ROOT: &str = "t";

/// Parameters are sent as text and cast in the statement.
#[derive(Debug, Clone)]
pub enum Parameter {
    One(String),
    List(Vec<String>),
}

pub struct Compiler {
    pub parameters: Vec<Parameter>,
    aliases: usize,
}

impl Compiler {
    pub fn new(now: Time) -> Self {
        Self {
            parameters: vec![Parameter::One(format_time(now))],
            aliases: 0,
        }
    }

    fn bind(&mut self, parameter: Parameter, value_type: ValueType) -> String {
        let list = if matches!(parameter, Parameter::List(_)) {
            "[]"
        } else {
            ""
        };
        self.parameters.push(parameter);
        let sql_type = match value_type {
            ValueType::String => "text",
            ValueType::Integer => "bigint",
            ValueType::Boolean => "boolean",
            ValueType::Time => "timestamptz",
            ValueType::Reference => "uuid",
        };
        format!("${}::{sql_type}{list}", self.parameters.len())
    }

    fn text(&mut self, text: &str) -> String {
        self.bind(Parameter::One(text.to_owned()), ValueType::String)
    }

    fn alias(&mut self) -> String {
        self.aliases += 1;
        format!("t{}", self.aliases)
    }

    /// A condition on the row `row`. It is never NULL, so `NOT` turns it round exactly.
    pub fn condition(&mut self, filter: &Filter, row: &str) -> String {
        match filter {
            Filter::And(parts) => self.joined(parts, row, " AND ", "true"),
            Filter::Or(parts) => self.joined(parts, row, " OR ", "false"),
            Filter::Not(inner) => format!("NOT {}", self.condition(inner, row)),
            Filter::Exists(field) => self.on_values(field, row, |_, _, _| "true".to_owned()),
            Filter::Compare {
                field,
                operator,
                rule,
                values,
            } => self.on_values(field, row, |compiler, column, value_type| {
                compiler.comparison(column, value_type, *operator, *rule, values)
            }),
            Filter::Related(relation, inner) => {
                let other = self.alias();
                let (source, theirs, ours) = match relation {
                    Relation::Assignments => {
                        (sources::source(Collection::Assignments), "owner_oid", "oid")
                    }
                    Relation::Shadows => (sources::source(Collection::Shadows), "owner_oid", "oid"),
                    Relation::Includes => (sources::INCLUDES, "owner_oid", "oid"),
                    Relation::Memberships => (sources::MEMBERSHIPS, "owner_oid", "oid"),
                    Relation::Parents => (sources::PARENTS, "owner_oid", "oid"),
                    Relation::Givers => (sources::GIVERS, "value", "id"),
                    Relation::Object(column) => {
                        (sources::source(Collection::Objects), "oid", *column)
                    }
                };
                let inner = self.condition(inner, &other);
                format!(
                    "EXISTS (SELECT FROM ({source}) {other} WHERE {other}.{theirs} = {row}.{ours} AND {inner})"
                )
            }
            Filter::InOrg { org, one_level } => self.in_org(org, *one_level, row),
        }
    }

    fn joined(&mut self, parts: &[Filter], row: &str, joint: &str, none: &str) -> String {
        let parts: Vec<String> = parts.iter().map(|part| self.condition(part, row)).collect();
        if parts.is_empty() {
            none.to_owned()
        } else {
            format!("({})", parts.join(joint))
        }
    }

    /// True if `test`, given a column and its type, holds for some value of the field.
    fn on_values(
        &mut self,
        field: &Field,
        row: &str,
        test: impl FnOnce(&mut Self, &str, ValueType) -> String,
    ) -> String {
        match field {
            Field::Column(name, value_type) => {
                let column = format!("{row}.{name}");
                format!(
                    "({column} IS NOT NULL AND {})",
                    test(self, &column, *value_type)
                )
            }
            Field::Extension(item, value_type) => {
                let value = self.alias();
                let item = self.text(item);
                let (column, stored_type) = extension_column(*value_type);
                let test = test(self, &format!("{value}.{column}"), stored_type);
                format!(
                    "EXISTS (SELECT FROM extension_values {value} WHERE {value}.owner = {row}.oid AND {value}.item = {item} AND {test})"
                )
            }
        }
    }

    /// Text is compared with functions instead of `LIKE`, so no character in a value has a meaning.
    fn comparison(
        &mut self,
        column: &str,
        value_type: ValueType,
        operator: Operator,
        rule: Rule,
        values: &[Value],
    ) -> String {
        let fold = |expression: &str| match rule {
            Rule::Exact => expression.to_owned(),
            Rule::IgnoreCase => format!("lower({expression})"),
            Rule::Normalised => format!("normalised({expression})"),
        };
        let column = fold(column);
        if operator == Operator::Equal && values.len() != 1 {
            let list = self.bind(
                Parameter::List(values.iter().map(Value::to_string).collect()),
                value_type,
            );
            return match rule {
                Rule::Exact => format!("{column} = ANY({list})"),
                _ => format!(
                    "{column} = ANY(ARRAY(SELECT {} FROM unnest({list}) given))",
                    fold("given")
                ),
            };
        }
        let bound: Vec<String> = values
            .iter()
            .map(|value| fold(&self.bind(Parameter::One(value.to_string()), value_type)))
            .collect();
        let first = bound.first().map_or("NULL", String::as_str);
        let last = bound.last().map_or("NULL", String::as_str);
        match operator {
            Operator::Equal => format!("{column} = {first}"),
            Operator::Less => format!("{column} < {first}"),
            Operator::LessOrEqual => format!("{column} <= {first}"),
            Operator::Greater => format!("{column} > {first}"),
            Operator::GreaterOrEqual => format!("{column} >= {first}"),
            Operator::Between => format!("{column} >= {first} AND {column} < {last}"),
            Operator::StartsWith => format!("starts_with({column}, {first})"),
            Operator::Contains => format!("strpos({column}, {first}) > 0"),
            Operator::EndsWith => format!("right({column}, length({first})) = {first}"),
        }
    }

    /// A user is in an org through an assignment in force, and an org through its parents.
    fn in_org(&mut self, org: &str, one_level: bool, row: &str) -> String {
        let top = match org.parse::<crate::model::ids::Oid>() {
            Ok(oid) => format!(
                "oid = {}",
                self.bind(Parameter::One(oid.to_string()), ValueType::Reference)
            ),
            Err(_) => format!(
                "name_key = {}",
                self.text(&crate::model::text::fold_case(org))
            ),
        };
        let below = if one_level {
            ""
        } else {
            " UNION SELECT l.owner FROM orgs JOIN role_links l ON l.target = orgs.oid AND l.relation = 'parents'"
        };
        let parents = sources::PARENTS;
        let member = self.alias();
        format!(
            "EXISTS (SELECT FROM ({parents}) {member}
                     WHERE {member}.owner_oid = {row}.oid AND {member}.target IN (
                        WITH RECURSIVE orgs (oid) AS (SELECT oid FROM objects WHERE kind = 'org' AND {top}{below})
                        SELECT oid FROM orgs))"
        )
    }

    /// The expression that a key sorts by. Of several values, it takes the one that sorts first.
    pub fn sort_expression(&mut self, key: &SortKey) -> (String, ValueType) {
        match &key.field {
            Field::Column(name, value_type) => (format!("{ROOT}.{name}"), *value_type),
            Field::Extension(item, value_type) => {
                let (item, (column, stored_type)) =
                    (self.text(item), extension_column(*value_type));
                let pick = if key.descending { "max" } else { "min" };
                let text = format!(
                    "(SELECT {pick}({column}) FROM extension_values WHERE owner = {ROOT}.oid AND item = {item})"
                );
                (text, stored_type)
            }
        }
    }

    /// The rows that sort after the one whose keys had these values; with `inclusive`, that one too.
    pub fn after(&mut self, keys: &[Sorted], values: &[Option<String>], inclusive: bool) -> String {
        keys.iter()
            .zip(values)
            .rev()
            .fold(inclusive.to_string(), |tie, (key, value)| {
                let expression = &key.expression;
                let Some(value) = value else {
                    return match key.missing {
                        Missing::First => format!("({expression} IS NOT NULL OR {tie})"),
                        _ => format!("({expression} IS NULL AND {tie})"),
                    };
                };
                let value = self.bind(Parameter::One(value.clone()), key.value_type);
                let beyond = if key.descending { '<' } else { '>' };
                // The first comparison is implied by the second. It is the one that an index can start from.
                let later = format!(
                    "({expression} {beyond}= {value} AND ({expression} {beyond} {value} OR {tie}))"
                );
                if key.missing == Missing::Last {
                    format!("({later} OR {expression} IS NULL)")
                } else {
                    later
                }
            })
    }
}

/// A sort key as SQL.
pub struct Sorted {
    pub expression: String,
    pub value_type: ValueType,
    pub descending: bool,
    pub missing: Missing,
}

/// Where the rows without a value sort.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Missing {
    Never,
    Last,
    /// When the order is walked backwards.
    First,
}

impl Sorted {
    pub fn clause(&self) -> String {
        let direction = match (self.descending, self.missing) {
            (false, Missing::First) => " NULLS FIRST",
            (false, _) => "",
            (true, Missing::Last) => " DESC NULLS LAST",
            (true, _) => " DESC",
        };
        format!("{}{direction}", self.expression)
    }
}

fn extension_column(value_type: ValueType) -> (&'static str, ValueType) {
    match value_type {
        ValueType::Integer => ("number", value_type),
        ValueType::Time => ("time", value_type),
        ValueType::String | ValueType::Boolean | ValueType::Reference => {
            ("text", ValueType::String)
        }
    }
}
