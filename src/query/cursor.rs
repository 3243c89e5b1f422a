//! Reads a query's tokens one by one: keywords, signs, words and values.

use super::{
    error::{Parsed, QueryError},
    lexer::{Located, Token, tokens},
};
use crate::model::text::suggest;

/// The longest query, in bytes.
const MAX_LENGTH: usize = 64 * 1024;
/// The deepest nesting of brackets, `not` and steps to other objects.
const MAX_DEPTH: usize = 32;

pub struct Cursor<'a> {
    query: &'a str,
    tokens: Vec<Located<Token<'a>>>,
    /// The index of the next token. It never passes `Token::End`, which nothing consumes.
    next: usize,
}

impl<'a> Cursor<'a> {
    pub fn new(query: &'a str) -> Parsed<Self> {
        if query.len() > MAX_LENGTH {
            let message = format!(
                "it is {} bytes long; the limit is {MAX_LENGTH}",
                query.len()
            );
            return Err(QueryError::new(query, 0, message));
        }

        Ok(Self {
            query,
            tokens: tokens(query)?,
            next: 0,
        })
    }

    pub fn peek(&self) -> &Token<'a> {
        &self.tokens[self.next].value
    }

    pub fn is_at_end(&self) -> bool {
        self.peek() == &Token::End
    }

    /// The byte offset of the next token.
    pub fn offset(&self) -> usize {
        self.tokens[self.next].offset
    }

    /// An error that points at the next token.
    pub fn error(&self, message: impl ToString) -> QueryError {
        self.error_at(self.offset(), message)
    }

    pub fn error_at(&self, offset: usize, message: impl ToString) -> QueryError {
        QueryError::new(self.query, offset, message)
    }

    pub fn check_depth(&self, depth: usize) -> Parsed<()> {
        if depth > MAX_DEPTH {
            return Err(self.error(format!("it is nested more than {MAX_DEPTH} deep")));
        }
        Ok(())
    }

    /// Consumes the keyword or sign if it comes next, and says whether it did.
    pub fn take(&mut self, wanted: &str) -> bool {
        let comes_next = match self.peek() {
            Token::Word(next) | Token::Sign(next) => next.eq_ignore_ascii_case(wanted),
            Token::Text(_) | Token::End => false,
        };

        if comes_next {
            self.next += 1;
        }
        comes_next
    }

    pub fn expect(&mut self, sign: &str) -> Parsed<()> {
        if self.take(sign) {
            Ok(())
        } else {
            Err(self.error(format!("expected {sign:?}")))
        }
    }

    /// `expected` describes the word for the error.
    pub fn word(&mut self, expected: &str) -> Parsed<Located<&'a str>> {
        match *self.peek() {
            Token::Word(word) => Ok(self.consume_as(word)),
            _ => Err(self.error(format!("expected {expected}"))),
        }
    }

    pub fn word_or_sign(&mut self) -> Option<Located<&'a str>> {
        match *self.peek() {
            Token::Word(text) | Token::Sign(text) => Some(self.consume_as(text)),
            Token::Text(_) | Token::End => None,
        }
    }

    /// Reads the optional `[name]` after an operator, and returns what `known` has for that name.
    pub fn modifier<T: Copy>(&mut self, known: &[(&str, T)]) -> Parsed<Option<T>> {
        if !self.take("[") {
            return Ok(None);
        }

        let word = self.word("a name in the brackets")?;
        let Some((_, meaning)) = known.iter().find(|(name, _)| *name == word.value) else {
            let hint = suggest(word.value, known.iter().map(|(name, _)| name));
            let message = format!("{:?} is not known here{hint}", word.value);
            return Err(self.error_at(word.offset, message));
        };

        self.expect("]")?;
        Ok(Some(*meaning))
    }

    /// Reads one value, or a list of at least one in brackets.
    pub fn values(&mut self) -> Parsed<Vec<Located<String>>> {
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

    pub fn value(&mut self) -> Parsed<Located<String>> {
        let text = match self.peek() {
            Token::Text(text) => text.clone(),
            Token::Word("null") => {
                return Err(self.error("for a missing value, write `not PATH exists`"));
            }
            Token::Word(word) if self.follows_type_keyword() || needs_no_quotes(word) => {
                (*word).to_owned()
            }
            // In midPoint an unquoted word is another path. Taking it for text would silently
            // give the query another meaning.
            Token::Word(word) => {
                return Err(self.error(format!("put the value in quotes: \"{word}\"")));
            }
            Token::Sign(_) | Token::End => return Err(self.error("expected a value")),
        };

        Ok(self.consume_as(text))
    }

    fn follows_type_keyword(&self) -> bool {
        self.next > 0 && self.tokens[self.next - 1].value == Token::Word("type")
    }

    /// Consumes the next token, and gives its place to the value that was read from it.
    fn consume_as<T>(&mut self, value: T) -> Located<T> {
        let offset = self.offset();
        self.next += 1;
        Located { offset, value }
    }
}

/// Whether the word is a number, a flag or the name of a type, and so is a value without quotes.
fn needs_no_quotes(word: &str) -> bool {
    word.bytes().all(|byte| byte.is_ascii_digit())
        || word.parse::<i64>().is_ok()
        || word.parse::<bool>().is_ok()
        || word.ends_with("Type")
}
