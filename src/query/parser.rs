//! The grammar: tokens to a filter or to sort keys, with every path and value checked on the way.
//!
//! ```text
//! disjunction = conjunction { "or" conjunction }
//! conjunction = operand { "and" operand }
//! operand     = "not" operand | "(" disjunction ")" | condition
//! condition   = path [ "not" ] operator [ "[" modifier "]" ] [ values | "(" disjunction ")" ]
//! ```

use super::{
    collection::{Collection, Relation},
    compare,
    cursor::Cursor,
    error::Parsed,
    filter::{Field, Filter, Operator, SortKey, TextMatching},
    lexer::{Located, Token},
    path::{self, PathEnd, ResolvedPath, without_namespace},
    scope::Scope,
};
use crate::model::{
    object::Kind,
    schema::{Schema, ValueType},
    text::suggest,
};

/// The most conditions in one query. A list of values is one condition.
const MAX_CONDITIONS: usize = 500;
const MAX_SORT_KEYS: usize = 8;

/// The operators that an error suggests.
const OPERATORS: [&str; 15] = [
    "=",
    "!=",
    "<",
    "<=",
    ">",
    ">=",
    "startsWith",
    "contains",
    "endsWith",
    "exists",
    "matches",
    "inOid",
    "inOrg",
    "isRoot",
    "type",
];

/// Reads a query on one collection. An empty one is refused: in a script it is usually an unset
/// variable, and it must not come to mean everybody.
pub fn parse(text: &str, collection: Collection, schema: &Schema) -> Parsed<Filter> {
    let mut parser = Parser::new(text, schema)?;
    let filter = parser.disjunction(Scope::Rows(collection), 0)?;

    if !parser.cursor.is_at_end() {
        return Err(parser.cursor.error("expected \"and\", \"or\" or the end"));
    }
    Ok(filter)
}

/// Reads sort keys such as `family_name, valid_to desc` or `-valid_to`.
pub fn parse_order(text: &str, collection: Collection, schema: &Schema) -> Parsed<Vec<SortKey>> {
    let mut parser = Parser::new(text, schema)?;
    let mut keys = Vec::new();

    loop {
        let offset = parser.cursor.offset();
        keys.push(parser.sort_key(collection)?);
        if keys.len() > MAX_SORT_KEYS {
            let message = format!("there are more than {MAX_SORT_KEYS} sort keys");
            return Err(parser.cursor.error_at(offset, message));
        }

        if parser.cursor.is_at_end() {
            return Ok(keys);
        }
        parser.cursor.expect(",")?;
    }
}

struct Parser<'a> {
    cursor: Cursor<'a>,
    schema: &'a Schema,
    condition_count: usize,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, schema: &'a Schema) -> Parsed<Self> {
        Ok(Self {
            cursor: Cursor::new(text)?,
            schema,
            condition_count: 0,
        })
    }

    fn sort_key(&mut self, collection: Collection) -> Parsed<SortKey> {
        let word = self.cursor.word("a path to sort by")?;
        let has_minus = word.value.starts_with('-');
        let path = if has_minus {
            Located {
                offset: word.offset + 1,
                value: &word.value[1..],
            }
        } else {
            word
        };

        let resolved = path::resolve(&self.cursor, self.schema, path, Scope::Rows(collection), 0)?;
        let field = match resolved.end {
            PathEnd::Field { field, .. } if resolved.relations.is_empty() => field,
            _ => {
                let message = "only an item of the row itself can be a sort key";
                return Err(self.cursor.error_at(word.offset, message));
            }
        };

        let descending = if self.cursor.take("desc") {
            true
        } else if self.cursor.take("asc") {
            false
        } else {
            has_minus
        };
        Ok(SortKey { field, descending })
    }

    fn disjunction(&mut self, scope: Scope, depth: usize) -> Parsed<Filter> {
        let mut alternatives = vec![self.conjunction(scope, depth)?];
        while self.cursor.take("or") {
            alternatives.push(self.conjunction(scope, depth)?);
        }

        Ok(Filter::any_of(alternatives))
    }

    fn conjunction(&mut self, scope: Scope, depth: usize) -> Parsed<Filter> {
        let mut operands = vec![self.operand(scope, depth)?];
        while self.cursor.take("and") {
            operands.push(self.operand(scope, depth)?);
        }

        Ok(Filter::all_of(operands))
    }

    fn operand(&mut self, scope: Scope, depth: usize) -> Parsed<Filter> {
        self.cursor.check_depth(depth)?;

        if self.cursor.take("not") {
            Ok(self.operand(scope, depth + 1)?.negated())
        } else if self.cursor.peek() == &Token::Sign("(") {
            self.bracketed(scope, depth)
        } else {
            self.condition(scope, depth)
        }
    }

    fn bracketed(&mut self, scope: Scope, depth: usize) -> Parsed<Filter> {
        self.cursor.expect("(")?;
        let inner = self.disjunction(scope, depth + 1)?;
        self.cursor.expect(")")?;
        Ok(inner)
    }

    fn condition(&mut self, scope: Scope, depth: usize) -> Parsed<Filter> {
        let path = self.cursor.word("a path, such as name")?;
        let resolved = path::resolve(&self.cursor, self.schema, path, scope, depth)?;
        self.count_conditions(1 + resolved.relations.len())?;

        let mut is_negated = self.cursor.take("not");
        let Some(mut operator) = self.cursor.word_or_sign() else {
            let path = path.value;
            let message = format!("expected an operator after {path}, such as = or contains");
            return Err(self.cursor.error(message));
        };

        // Two spellings stand for other operators.
        if matches!(operator.value, "!=" | "notEqual") {
            operator.value = "=";
            is_negated = !is_negated;
        }
        if operator.value == "=" && path.value.ends_with("targetType") {
            operator.value = "type";
        }

        // The test is on the rows at the path's end. Lead it back to the rows that are searched.
        let mut filter = self.test_at_end(path.value, &resolved, operator, depth)?;
        for relation in resolved.relations.into_iter().rev() {
            filter = filter.within(relation);
        }
        Ok(if is_negated { filter.negated() } else { filter })
    }

    /// Reads what follows the operator, and makes the test for whatever the path ends at.
    fn test_at_end(
        &mut self,
        path: &str,
        resolved: &ResolvedPath,
        operator: Located<&str>,
        depth: usize,
    ) -> Parsed<Filter> {
        let relation_count = resolved.relations.len();

        match (&resolved.end, operator.value) {
            (PathEnd::Field { field, .. }, "exists") => Ok(Filter::Exists(field.clone())),
            (PathEnd::Field { field, keywords }, name) if compare::operator(name).is_some() => {
                self.comparison(field, keywords, operator)
            }

            (PathEnd::Scope(Scope::Reference(column)), "exists") => {
                Ok(Filter::Exists(Field::Column(column, ValueType::Reference)))
            }
            (PathEnd::Scope(Scope::Reference(column)), "=" | "equal") => {
                self.oid_comparison(column, operator.offset)
            }

            // Crossing the relation already asks whether there is such a row.
            (PathEnd::Scope(_), "exists") if relation_count > 0 => Ok(Filter::ALL),
            (PathEnd::Scope(scope), "matches") => self.bracketed(*scope, depth + relation_count),

            (PathEnd::Scope(scope), "inOid") if scope.is_object() => {
                self.oid_comparison("oid", self.cursor.offset())
            }
            (PathEnd::Scope(scope), "inOrg") if scope.is_object() => self.in_org(),
            (PathEnd::Scope(scope), "type") if scope.is_object() => self.of_type(),
            (PathEnd::Scope(scope), "isRoot") if scope.is_object() => {
                let has_parent = Filter::ALL.within(Relation::Parents);
                Ok(Filter::of_kind(Kind::Org).and(has_parent.negated()))
            }

            (end, name) => {
                let hint = hint_for_wrong_operator(name, path, end);
                let message = format!("{name:?} cannot be used on {path}{hint}");
                Err(self.cursor.error_at(operator.offset, message))
            }
        }
    }

    fn in_org(&mut self) -> Parsed<Filter> {
        let modifiers = [("ONE_LEVEL", true), ("SUBTREE", false)];
        let one_level = self.cursor.modifier(&modifiers)?.unwrap_or(false);

        // Each org is a condition of its own, and the first has been counted.
        let orgs = self.cursor.values()?;
        self.count_conditions(orgs.len() - 1)?;

        let alternatives = orgs.into_iter().map(|org| Filter::InOrg {
            org: org.value,
            one_level,
        });
        Ok(Filter::Or(alternatives.collect()))
    }

    fn of_type(&mut self) -> Parsed<Filter> {
        let name = self.cursor.value()?;

        match without_namespace(&name.value) {
            "UserType" | "user" => Ok(Filter::of_kind(Kind::User)),
            "RoleType" | "role" => Ok(Filter::of_kind(Kind::Role)),
            "OrgType" | "org" => Ok(Filter::of_kind(Kind::Org)),
            "AbstractRoleType" => Ok(Filter::of_kind(Kind::User).negated()),
            "FocusType" | "ObjectType" => Ok(Filter::ALL),
            unknown => {
                let hint = suggest(unknown, ["UserType", "RoleType", "OrgType"]);
                let message = format!("there is no type {unknown:?}{hint}");
                Err(self.cursor.error_at(name.offset, message))
            }
        }
    }

    /// Reads the OIDs that the column must equal. A modifier that does not fit OIDs is reported at
    /// `offset`.
    fn oid_comparison(&mut self, column: &'static str, offset: usize) -> Parsed<Filter> {
        let field = Field::Column(column, ValueType::Reference);
        self.comparison(&field, &[], Located { offset, value: "=" })
    }

    /// Reads a comparison's matching rule and values. `keywords` are all that the field can hold,
    /// unless there are none.
    fn comparison(
        &mut self,
        field: &Field,
        keywords: &[&str],
        operator_name: Located<&str>,
    ) -> Parsed<Filter> {
        let operator = compare::operator(operator_name.value).unwrap_or(Operator::Equal);
        let rule = self
            .cursor
            .modifier(&compare::RULES)?
            .unwrap_or(TextMatching::Exact);
        compare::check(field, operator, rule)
            .map_err(|why| self.cursor.error_at(operator_name.offset, why))?;

        let needs_keyword =
            operator_name.value == "=" && rule == TextMatching::Exact && !keywords.is_empty();
        let mut comparisons = Vec::new();
        for Located { offset, value } in self.cursor.values()? {
            if needs_keyword && !keywords.contains(&value.as_str()) {
                let message = format!("it is never {value:?}{}", suggest(&value, keywords));
                return Err(self.cursor.error_at(offset, message));
            }

            let comparison = compare::comparison(field, operator, rule, &value, self.schema.zone())
                .map_err(|why| self.cursor.error_at(offset, why))?;
            comparisons.push(comparison);
        }

        // Values that could not become one list are a condition each. The first has been counted.
        let filter = compare::any(comparisons);
        if let Filter::Or(alternatives) = &filter {
            self.count_conditions(alternatives.len().saturating_sub(1))?;
        }
        Ok(filter)
    }

    fn count_conditions(&mut self, added: usize) -> Parsed<()> {
        self.condition_count += added;

        if self.condition_count > MAX_CONDITIONS {
            let message =
                format!("there are more than {MAX_CONDITIONS} conditions; use a list of values");
            return Err(self.cursor.error(message));
        }
        Ok(())
    }
}

fn hint_for_wrong_operator(operator: &str, path: &str, end: &PathEnd) -> String {
    if !OPERATORS.contains(&operator) {
        return suggest(operator, OPERATORS);
    }

    match end {
        PathEnd::Scope(Scope::Reference(_)) => format!("; try {path}/@/name"),
        PathEnd::Scope(_) => "; name an item inside it, or use matches (...)".to_owned(),
        PathEnd::Field { .. } => String::new(),
    }
}
