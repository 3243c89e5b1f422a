//! Finds the names by which a filter excludes objects.
//!
//! A typing slip in such a name widens the result to everybody instead of narrowing it to nobody,
//! so a bulk action checks them first.

use super::{
    collection::Relation,
    filter::{Field, Filter, Operator, TextMatching},
};

pub enum Exclusion<'a> {
    /// An extension item.
    Item(&'a str),
    /// The name of a role or an org, and how it is compared.
    Role(String, TextMatching),
}

/// Where a condition stands in the whole filter.
#[derive(Clone, Copy, Default)]
struct Position {
    /// Under an odd number of `not`s.
    is_negated: bool,
    /// Behind a reference, as in `targetRef/@/name`. There `name` is a role's or an org's.
    is_on_target: bool,
}

impl Filter {
    /// The extension items, and the names of roles and orgs, in the filter's negated conditions.
    pub fn exclusions(&self) -> Vec<Exclusion<'_>> {
        let mut found = Vec::new();
        collect(self, Position::default(), &mut found);
        found
    }
}

/// The parser limits a filter's depth, and so this recursion.
fn collect<'a>(filter: &'a Filter, mut position: Position, found: &mut Vec<Exclusion<'a>>) {
    match filter {
        Filter::And(parts) | Filter::Or(parts) => {
            for part in parts.iter().rev() {
                collect(part, position, found);
            }
        }
        Filter::Not(inner) => {
            position.is_negated = !position.is_negated;
            collect(inner, position, found);
        }
        Filter::Related(relation, inner) => {
            position.is_on_target = *relation == Relation::Object("target");
            collect(inner, position, found);
        }

        // The arms below are for conditions that exclude, so all others end here.
        _ if !position.is_negated => {}
        Filter::Exists(Field::Extension(item, _))
        | Filter::Compare {
            field: Field::Extension(item, _),
            ..
        } => found.push(Exclusion::Item(item)),
        Filter::Compare {
            field: Field::Column(column, _),
            operator: Operator::Equal,
            rule,
            values,
        } if holds_role_name(column, position) => {
            for name in values {
                found.push(Exclusion::Role(name.to_string(), *rule));
            }
        }
        _ => {}
    }
}

fn holds_role_name(column: &str, position: Position) -> bool {
    matches!(column, "role" | "org") || (position.is_on_target && column == "name")
}
