//! Turns a filter into parameterised SQL.
//!
//! The text is made of idtop's own words and numbers alone. All that a user typed is in the
//! parameters. Conditions on containers become `EXISTS`, so that a row is found once.

use super::sources::{self, Join};
use crate::{
    model::{
        ids::Oid,
        schema::{Value, ValueType},
        text::fold_case,
        time::{Time, format_time},
    },
    query::{Field, Filter, Operator, Relation, TextMatching},
    repo::statement::Statement,
};

/// The alias of the rows that are searched.
pub const ROOT: &str = "t";

/// Parameters are sent as text and cast in the statement.
#[derive(Debug, Clone)]
pub enum Parameter {
    One(String),
    List(Vec<String>),
}

/// A whole statement.
pub struct Compiled {
    pub text: String,
    pub parameters: Vec<Parameter>,
}

impl Compiled {
    pub fn into_statement<'q, R>(self) -> Statement<'q, R> {
        let mut statement = Statement::assembled_at_run_time(self.text);
        for parameter in self.parameters {
            statement = match parameter {
                Parameter::One(value) => statement.bind(value),
                Parameter::List(values) => statement.bind(values),
            };
        }
        statement
    }
}

/// Hands out the parameters and the aliases of one statement.
pub struct Compiler {
    parameters: Vec<Parameter>,
    aliases: usize,
}

impl Compiler {
    /// The time is always the first parameter, because the sources refer to it as `$1`.
    pub fn new(now: Time) -> Self {
        Self {
            parameters: vec![Parameter::One(format_time(now))],
            aliases: 0,
        }
    }

    pub fn finish(self, text: String) -> Compiled {
        Compiled {
            text,
            parameters: self.parameters,
        }
    }

    /// Adds a parameter, and returns the expression that stands for it.
    pub fn bind(&mut self, value: String, value_type: ValueType) -> String {
        self.parameters.push(Parameter::One(value));
        format!("${}::{}", self.parameters.len(), sql_type(value_type))
    }

    fn bind_list(&mut self, values: Vec<String>, value_type: ValueType) -> String {
        self.parameters.push(Parameter::List(values));
        format!("${}::{}[]", self.parameters.len(), sql_type(value_type))
    }

    pub fn bind_text(&mut self, text: &str) -> String {
        self.bind(text.to_owned(), ValueType::String)
    }

    fn new_alias(&mut self) -> String {
        self.aliases += 1;
        format!("t{}", self.aliases)
    }

    /// A condition on the row with the alias `row`. It is never NULL, so `NOT` inverts it exactly.
    pub fn condition(&mut self, filter: &Filter, row: &str) -> String {
        match filter {
            Filter::And(parts) if parts.is_empty() => "true".to_owned(),
            Filter::And(parts) => self.joined(parts, row, " AND "),
            Filter::Or(parts) if parts.is_empty() => "false".to_owned(),
            Filter::Or(parts) => self.joined(parts, row, " OR "),
            Filter::Not(inner) => format!("NOT {}", self.condition(inner, row)),
            Filter::Exists(field) => self.some_value(field, row, |_, _| "true".to_owned()),
            Filter::Compare {
                field,
                operator,
                rule,
                values,
            } => self.some_value(field, row, |compiler, operand| {
                compiler.comparison(operand, *operator, *rule, values)
            }),
            Filter::Related(relation, inner) => self.related(*relation, inner, row),
            Filter::InOrg { org, one_level } => {
                let orgs = self.org_query(org, if *one_level { "" } else { WITH_SUBORGS });
                self.has_parent_among(&orgs, row)
            }
        }
    }

    fn joined(&mut self, parts: &[Filter], row: &str, operator: &str) -> String {
        let parts: Vec<String> = parts.iter().map(|part| self.condition(part, row)).collect();
        format!("({})", parts.join(operator))
    }

    fn related(&mut self, relation: Relation, inner: &Filter, row: &str) -> String {
        let other = self.new_alias();
        let condition = self.condition(inner, &other);
        let Join {
            source,
            their_column,
            our_column,
        } = sources::join(relation);

        format!(
            "EXISTS (SELECT FROM ({source}) {other}
                     WHERE {other}.{their_column} = {row}.{our_column} AND {condition})"
        )
    }

    /// The condition that `test` holds for some value of the field.
    fn some_value(
        &mut self,
        field: &Field,
        row: &str,
        test: impl FnOnce(&mut Self, &Operand) -> String,
    ) -> String {
        match field {
            Field::Column(name, value_type) => {
                let operand = Operand {
                    expression: format!("{row}.{name}"),
                    value_type: *value_type,
                };
                let test = test(self, &operand);

                format!("({} IS NOT NULL AND {test})", operand.expression)
            }
            Field::Extension(item, value_type) => {
                let value = self.new_alias();
                let item = self.bind_text(item);
                let column = ExtensionColumn::of(*value_type);
                let operand = Operand {
                    expression: format!("{value}.{}", column.name),
                    value_type: column.value_type,
                };
                let test = test(self, &operand);

                format!(
                    "EXISTS (SELECT FROM extension_values {value}
                             WHERE {value}.owner = {row}.oid AND {value}.item = {item} AND {test})"
                )
            }
        }
    }

    fn comparison(
        &mut self,
        operand: &Operand,
        operator: Operator,
        rule: TextMatching,
        values: &[Value],
    ) -> String {
        if operator == Operator::Equal && values.len() != 1 {
            return self.equals_any(operand, rule, values);
        }

        let mut bound = Vec::new();
        for value in values {
            let parameter = self.bind(value.to_string(), operand.value_type);
            bound.push(folded(&parameter, rule));
        }
        let first = bound.first().map_or("NULL", String::as_str);
        let last = bound.last().map_or("NULL", String::as_str);

        // Text is compared with functions instead of LIKE, so that no character in a value has a
        // special meaning.
        let column = folded(&operand.expression, rule);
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

    /// However many values there are, they are one parameter.
    fn equals_any(&mut self, operand: &Operand, rule: TextMatching, values: &[Value]) -> String {
        let values = values.iter().map(Value::to_string).collect();
        let list = self.bind_list(values, operand.value_type);
        let column = folded(&operand.expression, rule);

        if rule == TextMatching::Exact {
            return format!("{column} = ANY({list})");
        }
        let given = folded("given", rule);
        format!("{column} = ANY(ARRAY(SELECT {given} FROM unnest({list}) given))")
    }

    /// A query for the OID of the org with this OID or name, and for what `recursion` adds to it.
    fn org_query(&mut self, org: &str, recursion: &str) -> String {
        let is_the_org = match org.parse::<Oid>() {
            Ok(oid) => format!("oid = {}", self.bind(oid.to_string(), ValueType::Reference)),
            Err(_) => format!("name_key = {}", self.bind_text(&fold_case(org))),
        };

        format!(
            "WITH RECURSIVE orgs (oid) AS (
                 SELECT oid FROM objects WHERE kind = 'org' AND {is_the_org}{recursion})
             SELECT oid FROM orgs"
        )
    }

    /// A user is in an org through an assignment in force, and an org through its parents.
    fn has_parent_among(&mut self, orgs: &str, row: &str) -> String {
        let parents = sources::PARENTS;
        let member = self.new_alias();

        format!(
            "EXISTS (SELECT FROM ({parents}) {member}
                     WHERE {member}.owner_oid = {row}.oid AND {member}.target IN ({orgs}))"
        )
    }
}

/// The recursion that adds all orgs below those in `orgs`.
const WITH_SUBORGS: &str = "
    UNION
    SELECT link.owner
    FROM orgs
    JOIN role_links link ON link.target = orgs.oid AND link.relation = 'parents'";

/// An expression that can be compared or sorted by.
pub struct Operand {
    pub expression: String,
    pub value_type: ValueType,
}

/// The column of `extension_values` that holds values of some type.
pub struct ExtensionColumn {
    pub name: &'static str,
    /// The column's own type.
    pub value_type: ValueType,
}

impl ExtensionColumn {
    pub fn of(value_type: ValueType) -> Self {
        match value_type {
            ValueType::Integer => Self {
                name: "number",
                value_type,
            },
            ValueType::Time => Self {
                name: "time",
                value_type,
            },
            ValueType::String | ValueType::Boolean | ValueType::Reference => Self {
                name: "text",
                value_type: ValueType::String,
            },
        }
    }
}

/// The expression in the form in which the rule compares it.
fn folded(expression: &str, rule: TextMatching) -> String {
    match rule {
        TextMatching::Exact => expression.to_owned(),
        TextMatching::IgnoreCase => format!("lower({expression})"),
        TextMatching::Normalised => format!("normalised({expression})"),
    }
}

fn sql_type(value_type: ValueType) -> &'static str {
    match value_type {
        ValueType::String => "text",
        ValueType::Integer => "bigint",
        ValueType::Boolean => "boolean",
        ValueType::Time => "timestamptz",
        ValueType::Reference => "uuid",
    }
}
