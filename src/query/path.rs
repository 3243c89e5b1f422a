//! Follows a path such as `assignment/targetRef/@/name` to the field or the rows that it names.

use super::{
    collection::Relation,
    cursor::Cursor,
    error::Parsed,
    filter::Field,
    lexer::Located,
    scope::{Scope, Step},
};
use crate::model::{
    schema::{Indexing, Schema, ValueType, check_item_name},
    text::suggest,
};

pub struct ResolvedPath {
    /// The relations that the path crosses, in order.
    pub relations: Vec<Relation>,
    pub end: PathEnd,
}

pub enum PathEnd {
    Field {
        field: Field,
        /// The words that the field can hold. It is empty if they are not fixed.
        keywords: &'static [&'static str],
    },
    Scope(Scope),
}

/// Follows the path from `start`. `depth` is how deeply the path itself is nested in the query.
pub fn resolve(
    cursor: &Cursor<'_>,
    schema: &Schema,
    path: Located<&str>,
    start: Scope,
    depth: usize,
) -> Parsed<ResolvedPath> {
    let mut resolved = ResolvedPath {
        relations: Vec::new(),
        end: PathEnd::Scope(start),
    };

    // `extension.floor` is how scripts and definitions spell `extension/floor`.
    let segments = path.value.replace("extension.", "extension/");
    let mut offset = path.offset;
    for segment in segments.split('/') {
        resolved
            .follow(without_namespace(segment), schema)
            .map_err(|why| cursor.error_at(offset, why))?;
        cursor.check_depth(depth + resolved.relations.len())?;
        offset += segment.len() + 1;
    }

    Ok(resolved)
}

/// midPoint's names may carry a prefix, as in `c:activation`.
pub fn without_namespace(name: &str) -> &str {
    name.rsplit(':').next().unwrap_or(name)
}

impl ResolvedPath {
    /// Extends the path by one segment.
    fn follow(&mut self, name: &str, schema: &Schema) -> Result<(), String> {
        let PathEnd::Scope(scope) = self.end else {
            return Err("the path before this is a value, with nothing inside".to_owned());
        };
        if name == "." {
            return Ok(());
        }
        if scope == Scope::Extension {
            let field = extension_field(name, schema)?;
            self.end = PathEnd::Field {
                field,
                keywords: &[],
            };
            return Ok(());
        }

        let Some(step) = scope.step(name) else {
            let hint = hint_for_unknown(name, scope, schema);
            return Err(format!("there is no path {name:?} here{hint}"));
        };

        self.end = match step {
            Step::Column(column, value_type) => PathEnd::Field {
                field: Field::Column(column, value_type),
                keywords: &[],
            },
            Step::Keyword(column, keywords) => PathEnd::Field {
                field: Field::Column(column, ValueType::String),
                keywords,
            },
            Step::Into(None, inner) => PathEnd::Scope(inner),
            Step::Into(Some(relation), inner) => {
                self.relations.push(relation);
                PathEnd::Scope(inner)
            }
        };
        Ok(())
    }
}

fn extension_field(name: &str, schema: &Schema) -> Result<Field, String> {
    check_item_name(name)?;

    let declaration = schema.declaration(name);
    if declaration.indexing == Indexing::NotIndexed {
        return Err(format!(
            "extension/{name} is not indexed; declare it with indexing = \"indexed\" to search it"
        ));
    }
    if schema.awaits_reindex(name) {
        return Err(format!(
            "extension/{name} cannot be searched \
             until `idtop reindex` has run without a failed item"
        ));
    }

    Ok(Field::Extension(name.to_owned(), declaration.value_type))
}

fn hint_for_unknown(name: &str, scope: Scope, schema: &Schema) -> String {
    if scope.is_object() && schema.items.contains_key(name) {
        return format!("; did you mean \"extension/{name}\"?");
    }

    // A near miss of any spelling is worth offering, but a list of choices names each only once.
    let hint = suggest(name, scope.spellings());
    if hint.contains("did you mean") {
        hint
    } else {
        suggest(name, scope.names())
    }
}
