//! Tokens to a filter, with every path and value checked on the way.

use super::{
    Collection, Field, Filter, MAX_CONDITIONS, MAX_DEPTH, MAX_LENGTH, QueryError, Relation, Rule,
    SortKey, compare,
    lexer::{Token, tokens},
    scope::{Scope, Step},
};
use crate::model::{
    object::Kind,
    schema::{Indexing, Schema, ValueType, check_item_name},
    text::suggest,
};

type Parsed<T> = Result<T, QueryError>;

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

/// Reads a query on one collection. An empty one is refused: in a script it is usually an unset variable,
/// and it must not come to mean everybody.
pub fn parse(text: &str, collection: Collection, schema: &Schema) -> Parsed<Filter> {
    let mut parser = Parser::new(text, schema)?;
    let filter = parser.disjunction(Scope::Rows(collection), 0)?;
    if parser.peek() != &Token::End {
        return Err(parser.error("expected \"and\", \"or\" or the end"));
    }
    Ok(filter)
}

/// Reads sort keys such as `family_name, valid_to desc` or `-valid_to`.
pub fn parse_order(text: &str, collection: Collection, schema: &Schema) -> Parsed<Vec<SortKey>> {
    let mut parser = Parser::new(text, schema)?;
    let mut keys = Vec::new();
    loop {
        let (offset, word) = parser.word("a path to sort by")?;
        let path = word.strip_prefix('-').unwrap_or(word);
        let field = match parser.resolve(
            path,
            offset + word.len() - path.len(),
            Scope::Rows(collection),
            0,
        )? {
            (relations, End::Field(field, _)) if relations.is_empty() => field,
            _ => {
                return Err(
                    parser.error_at(offset, "only an item of the row itself can be a sort key")
                );
            }
        };
        let descending = parser.take("desc") || (!parser.take("asc") && path != word);
        keys.push(SortKey { field, descending });
        if keys.len() > 8 {
            return Err(parser.error_at(offset, "there are more than 8 sort keys"));
        }
        if parser.peek() == &Token::End {
            return Ok(keys);
        }
        parser.expect(",")?;
    }
}

/// Where a path ends.
enum End {
    /// With the words that the field can hold, if they are fixed.
    Field(Field, &'static [&'static str]),
    Scope(Scope),
}

struct Parser<'a> {
    text: &'a str,
    schema: &'a Schema,
    tokens: Vec<(usize, Token<'a>)>,
    at: usize,
    conditions: usize,
}

impl<'a> Parser<'a> {
    fn new(text: &'a str, schema: &'a Schema) -> Parsed<Self> {
        if text.len() > MAX_LENGTH {
            return Err(QueryError::new(
                text,
                0,
                format!("it is {} bytes long; the limit is {MAX_LENGTH}", text.len()),
            ));
        }
        Ok(Self {
            text,
            schema,
            tokens: tokens(text)?,
            at: 0,
            conditions: 0,
        })
    }

    fn peek(&self) -> &Token<'a> {
        &self.tokens[self.at].1
    }

    fn offset(&self) -> usize {
        self.tokens[self.at].0
    }

    fn error(&self, message: impl ToString) -> QueryError {
        self.error_at(self.offset(), message)
    }

    fn error_at(&self, offset: usize, message: impl ToString) -> QueryError {
        QueryError::new(self.text, offset, message)
    }

    /// Consumes the keyword or sign, if it comes next.
    fn take(&mut self, wanted: &str) -> bool {
        let found = matches!(self.peek(), Token::Word(next) | Token::Sign(next) if next.eq_ignore_ascii_case(wanted));
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, sign: &str) -> Parsed<()> {
        if self.take(sign) {
            Ok(())
        } else {
            Err(self.error(format!("expected {sign:?}")))
        }
    }

    fn word(&mut self, expected: &str) -> Parsed<(usize, &'a str)> {
        let (offset, Token::Word(word)) = self.tokens[self.at] else {
            return Err(self.error(format!("expected {expected}")));
        };
        self.at += 1;
        Ok((offset, word))
    }

    fn count(&mut self, conditions: usize) -> Parsed<()> {
        self.conditions += conditions;
        if self.conditions > MAX_CONDITIONS {
            return Err(self.error(format!(
                "there are more than {MAX_CONDITIONS} conditions; use a list of values"
            )));
        }
        Ok(())
    }

    fn check_depth(&self, depth: usize) -> Parsed<()> {
        if depth > MAX_DEPTH {
            Err(self.error(format!("it is nested more than {MAX_DEPTH} deep")))
        } else {
            Ok(())
        }
    }

    fn disjunction(&mut self, scope: Scope, depth: usize) -> Parsed<Filter> {
        let mut alternatives = Vec::new();
        while alternatives.is_empty() || self.take("or") {
            let mut parts = vec![self.operand(scope, depth)?];
            while self.take("and") {
                parts.push(self.operand(scope, depth)?);
            }
            alternatives.push(if parts.len() == 1 {
                parts.remove(0)
            } else {
                Filter::And(parts)
            });
        }
        Ok(if alternatives.len() == 1 {
            alternatives.remove(0)
        } else {
            Filter::Or(alternatives)
        })
    }

    fn operand(&mut self, scope: Scope, depth: usize) -> Parsed<Filter> {
        self.check_depth(depth)?;
        if self.take("not") {
            Ok(self.operand(scope, depth + 1)?.negated())
        } else if self.peek() == &Token::Sign("(") {
            self.bracketed(scope, depth)
        } else {
            self.condition(scope, depth)
        }
    }

    fn bracketed(&mut self, scope: Scope, depth: usize) -> Parsed<Filter> {
        self.expect("(")?;
        let inner = self.disjunction(scope, depth + 1)?;
        self.expect(")")?;
        Ok(inner)
    }

    fn condition(&mut self, scope: Scope, depth: usize) -> Parsed<Filter> {
        let (offset, path) = self.word("a path, such as name")?;
        let (relations, end) = self.resolve(path, offset, scope, depth)?;
        self.count(1 + relations.len())?;
        let mut negated = self.take("not");
        let (at, Token::Word(mut name) | Token::Sign(mut name)) = self.tokens[self.at] else {
            return Err(self.error(format!(
                "expected an operator after {path}, such as = or contains"
            )));
        };
        self.at += 1;
        if matches!(name, "!=" | "notEqual") {
            (name, negated) = ("=", !negated);
        }
        if name == "=" && path.ends_with("targetType") {
            name = "type";
        }
        let inner = match (end, name) {
            (End::Field(field, _), "exists") => Filter::Exists(field),
            (End::Scope(Scope::Reference(column)), "exists") => {
                Filter::Exists(Field::Column(column, ValueType::Reference))
            }
            (End::Scope(_), "exists") if !relations.is_empty() => Filter::ALL,
            (End::Scope(inner), "matches") => self.bracketed(inner, depth + relations.len())?,
            (End::Scope(inner), "inOid" | "type" | "inOrg" | "isRoot") if inner.is_object() => {
                self.object_test(name)?
            }
            (End::Scope(Scope::Reference(column)), "=" | "equal") => {
                self.comparison(&Field::Column(column, ValueType::Reference), &[], "=", at)?
            }
            (End::Field(field, words), _) if compare::operator(name).is_some() => {
                self.comparison(&field, words, name, at)?
            }
            (end, _) => {
                let hint = match end {
                    _ if !OPERATORS.contains(&name) => suggest(name, OPERATORS),
                    End::Scope(Scope::Reference(_)) => format!("; try {path}/@/name"),
                    End::Scope(_) => "; name an item inside it, or use matches (...)".to_owned(),
                    End::Field(..) => String::new(),
                };
                return Err(self.error_at(at, format!("{name:?} cannot be used on {path}{hint}")));
            }
        };
        let filter = relations.into_iter().rev().fold(inner, Filter::within);
        Ok(if negated { filter.negated() } else { filter })
    }

    /// Follows a path. Returns the relations that it crosses and where it ends.
    fn resolve(
        &self,
        path: &str,
        mut offset: usize,
        scope: Scope,
        depth: usize,
    ) -> Parsed<(Vec<Relation>, End)> {
        let path = path.replace("extension.", "extension/");
        let mut relations = Vec::new();
        let mut end = End::Scope(scope);
        for segment in path.split('/') {
            // midPoint paths may carry a namespace prefix.
            let name = segment.rsplit(':').next().unwrap_or(segment);
            let wrong = |message: String| self.error_at(offset, message);
            end = match end {
                End::Field(..) => {
                    return Err(wrong(
                        "the path before this is a value, with nothing inside".into(),
                    ));
                }
                End::Scope(scope) if name == "." => End::Scope(scope),
                End::Scope(Scope::Extension) => {
                    End::Field(self.extension(name).map_err(wrong)?, &[])
                }
                End::Scope(scope) => match scope.step(name) {
                    Some(Step::Column(column, value_type)) => {
                        End::Field(Field::Column(column, value_type), &[])
                    }
                    Some(Step::Keyword(column, words)) => {
                        End::Field(Field::Column(column, ValueType::String), words)
                    }
                    Some(Step::Into(relation, inner)) => {
                        relations.extend(relation);
                        End::Scope(inner)
                    }
                    None => {
                        return Err(wrong(format!(
                            "there is no path {name:?} here{}",
                            self.nearest(name, scope)
                        )));
                    }
                },
            };
            self.check_depth(depth + relations.len())?;
            offset += segment.len() + 1;
        }
        Ok((relations, end))
    }

    fn nearest(&self, name: &str, scope: Scope) -> String {
        if scope.is_object() && self.schema.items.contains_key(name) {
            return format!("; did you mean \"extension/{name}\"?");
        }
        Some(suggest(name, scope.names()))
            .filter(|hint| hint.contains("did you mean"))
            .unwrap_or_else(|| suggest(name, scope.own_names()))
    }

    fn extension(&self, name: &str) -> Result<Field, String> {
        check_item_name(name)?;
        let declaration = self.schema.declaration(name);
        if declaration.indexing == Indexing::NotIndexed {
            return Err(format!(
                "extension/{name} is not indexed; declare it with indexing = \"indexed\" to search it"
            ));
        }
        if self.schema.awaits_reindex(name) {
            return Err(format!(
                "extension/{name} cannot be searched until `idtop reindex` has run without a failed item"
            ));
        }
        Ok(Field::Extension(name.to_owned(), declaration.value_type))
    }

    fn object_test(&mut self, name: &str) -> Parsed<Filter> {
        match name {
            "inOid" => self.comparison(
                &Field::Column("oid", ValueType::Reference),
                &[],
                "=",
                self.offset(),
            ),
            "isRoot" => {
                Ok(Filter::of_kind(Kind::Org).and(Filter::ALL.within(Relation::Parents).negated()))
            }
            "inOrg" => {
                let one_level = self
                    .option(&[("ONE_LEVEL", true), ("SUBTREE", false)])?
                    .unwrap_or(false);
                let orgs = self.values()?;
                self.count(orgs.len() - 1)?;
                Ok(Filter::Or(
                    orgs.into_iter()
                        .map(|(_, org)| Filter::InOrg { org, one_level })
                        .collect(),
                ))
            }
            _ => {
                let (offset, text) = self.value()?;
                match text.rsplit(':').next().unwrap_or(&text) {
                    "UserType" | "user" => Ok(Filter::of_kind(Kind::User)),
                    "RoleType" | "role" => Ok(Filter::of_kind(Kind::Role)),
                    "OrgType" | "org" => Ok(Filter::of_kind(Kind::Org)),
                    "AbstractRoleType" => Ok(Filter::of_kind(Kind::User).negated()),
                    "FocusType" | "ObjectType" => Ok(Filter::ALL),
                    other => {
                        let hint = suggest(other, ["UserType", "RoleType", "OrgType"]);
                        Err(self.error_at(offset, format!("there is no type {other:?}{hint}")))
                    }
                }
            }
        }
    }

    /// An optional `[name]` after an operator.
    fn option<T: Copy>(&mut self, known: &[(&str, T)]) -> Parsed<Option<T>> {
        if !self.take("[") {
            return Ok(None);
        }
        let (offset, word) = self.word("a name in the brackets")?;
        let found = known
            .iter()
            .find(|(name, _)| *name == word)
            .ok_or_else(|| {
                let hint = suggest(word, known.iter().map(|(name, _)| name));
                self.error_at(offset, format!("{word:?} is not known here{hint}"))
            })?;
        self.expect("]")?;
        Ok(Some(found.1))
    }

    fn comparison(
        &mut self,
        field: &Field,
        words: &[&str],
        name: &str,
        at: usize,
    ) -> Parsed<Filter> {
        let operator = compare::operator(name).unwrap_or(super::Operator::Equal);
        let rule = self.option(&compare::RULES)?.unwrap_or(Rule::Exact);
        compare::check(field, operator, rule).map_err(|why| self.error_at(at, why))?;
        let mut comparisons = Vec::new();
        for (offset, text) in self.values()? {
            if name == "="
                && rule == Rule::Exact
                && !words.is_empty()
                && !words.contains(&text.as_str())
            {
                return Err(self.error_at(
                    offset,
                    format!("it is never {text:?}{}", suggest(&text, words)),
                ));
            }
            let comparison = compare::comparison(field, operator, rule, &text, self.schema.zone());
            comparisons.push(comparison.map_err(|why| self.error_at(offset, why))?);
        }
        let filter = compare::any(comparisons);
        if let Filter::Or(parts) = &filter {
            self.count(parts.len().saturating_sub(1))?;
        }
        Ok(filter)
    }

    fn values(&mut self) -> Parsed<Vec<(usize, String)>> {
        if !self.take("(") {
            return Ok(vec![self.value()?]);
        }
        let mut values = vec![self.value()?];
        while self.take(",") {
            values.push(self.value()?);
        }
        self.expect(")")?;
        Ok(values)
    }

    /// In midPoint an unquoted word is another path. Taking it for text would silently mean something else.
    fn value(&mut self) -> Parsed<(usize, String)> {
        let after_type = self.at > 0 && self.tokens[self.at - 1].1 == Token::Word("type");
        let text = match self.peek() {
            Token::Text(text) => text.clone(),
            Token::Word("null") => {
                return Err(self.error("for a missing value, write `not PATH exists`"));
            }
            Token::Word(word) if word.bytes().all(|byte| byte.is_ascii_digit()) => {
                (*word).to_owned()
            }
            Token::Word(word)
                if after_type
                    || word.ends_with("Type")
                    || word.parse::<i64>().is_ok()
                    || word.parse::<bool>().is_ok() =>
            {
                (*word).to_owned()
            }
            Token::Word(word) => {
                return Err(self.error(format!("put the value in quotes: \"{word}\"")));
            }
            Token::Sign(_) | Token::End => return Err(self.error("expected a value")),
        };
        self.at += 1;
        Ok((self.tokens[self.at - 1].0, text))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn users(text: &str) -> Parsed<Filter> {
        parse(text, Collection::Users, &Schema::default())
    }

    #[test]
    fn spellings_of_one_query_are_equal() {
        for (a, b) in [
            (r#"givenName = "x""#, "given_name equal 'x'"),
            (
                r#"activation/validTo < "2027-01-01""#,
                r#"c:activation matches (valid_to < "2027-01-01")"#,
            ),
            (r#"name != "x""#, r#"not name = "x""#),
            (
                r#"assignment/targetRef/@/name = "x""#,
                r#"assignment matches (targetRef matches (@/name = "x"))"#,
            ),
            (
                r#"name = "a" or name = "b" and email exists"#,
                r#"name = "a" or (name = "b" and email exists)"#,
            ),
            ("extension.floor = 3", r#"extension/floor = "3""#),
        ] {
            assert_eq!(users(a).unwrap(), users(b).unwrap(), "{a}");
        }
    }

    #[test]
    fn errors_point_at_the_column_and_say_what_to_do() {
        for (text, column, expected) in [
            (
                r#"name = "é" and famliyName = "x""#,
                16,
                r#"did you mean "familyName"?"#,
            ),
            (
                r#"assignment/targetRef/@/nmae = "x""#,
                24,
                r#"did you mean "name"?"#,
            ),
            (
                r#"name startsWith[norm] "%_""#,
                23,
                "would match everything",
            ),
            ("email = null", 9, "not PATH exists"),
            (r#"name startWith "x""#, 6, r#"did you mean "startsWith"?"#),
            ("name = x", 8, "in quotes"),
            (r#"name = "x"#, 8, "never closed"),
            (r#"valid_to < "soon""#, 12, "is not a time"),
            (r#"valid_to contains "2""#, 10, "compares text"),
            (
                r#"effective_status = "enable""#,
                20,
                r#"did you mean "enabled"?"#,
            ),
            (r#"name = "a" name = "b""#, 12, r#"expected "and""#),
            ("", 1, "expected a path"),
        ] {
            let error = users(text).unwrap_err();
            assert!(
                error.column == column && error.message.contains(expected),
                "{text}: {error}"
            );
        }
    }

    #[test]
    fn limits_are_refusals() {
        for (text, expected) in [
            ("(".repeat(60_000), "nested more than"),
            ("not ".repeat(15_000), "nested more than"),
            (
                format!("{}name exists", "assignment/../".repeat(4_000)),
                "nested more than",
            ),
            (
                ["name exists"; 501].join(" or "),
                "more than 500 conditions",
            ),
            (
                format!("name = \"{}\"", "x".repeat(70_000)),
                "the limit is 65536",
            ),
        ] {
            assert!(
                users(&text).unwrap_err().message.contains(expected),
                "{expected}"
            );
        }
    }

    proptest! {
        #![proptest_config(test_support::seeding(2_000))]
        #[test]
        fn any_text_gives_a_filter_or_a_column_inside_it(
            text in r#"(name|assignment|extension|targetRef|@|\.\.?|/|not|and|matches|type|inOrg|=|<|[()\[\],"'\\é: ]){0,14}"#
        ) {
            if let Err(error) = users(&text) {
                prop_assert!(error.column <= text.chars().count() + 1);
            }
        }
    }
}
