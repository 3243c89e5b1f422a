//! Random conditions, each as query text and as a function that evaluates it in memory.

use test_support::Dice;

use super::people::{
    Assignment, DAYS, ORGS, Person, ROLES, TEXTS, in_force, is_within, noon, quoted,
};

pub struct Condition<T> {
    pub query: String,
    predicate: Box<dyn Fn(&T) -> bool>,
}

impl<T> Condition<T> {
    fn new(query: impl Into<String>, predicate: impl Fn(&T) -> bool + 'static) -> Self {
        Self {
            query: query.into(),
            predicate: Box::new(predicate),
        }
    }

    pub fn holds(&self, row: &T) -> bool {
        (self.predicate)(row)
    }
}

/// A tree of `not`, `and` and `or` over conditions from `leaf`, at most `depth` deep.
pub fn combined<T: 'static>(
    dice: &mut Dice,
    depth: usize,
    leaf: fn(&mut Dice) -> Condition<T>,
) -> Condition<T> {
    if depth == 0 || dice.one_in(4) {
        return leaf(dice);
    }

    let left = combined(dice, depth - 1, leaf);
    let right = combined(dice, depth - 1, leaf);
    match dice.below(3) {
        0 => Condition::new(format!("not ({})", left.query), move |row| !left.holds(row)),
        1 => {
            let query = format!("({}) and ({})", left.query, right.query);
            Condition::new(query, move |row| left.holds(row) && right.holds(row))
        }
        _ => {
            // `or` binds most loosely, so its right side can do without parentheses.
            let query = format!("({}) or {}", left.query, right.query);
            Condition::new(query, move |row| left.holds(row) || right.holds(row))
        }
    }
}

/// One condition on a user.
pub fn on_user(dice: &mut Dice) -> Condition<Person> {
    let given_name = |person: &Person| Vec::from_iter(person.given_name);
    let tags = |person: &Person| person.tags.clone();
    let level = |person: &Person| Vec::from_iter(person.level);
    let valid_to = |person: &Person| Vec::from_iter(person.valid_to);
    let due = |person: &Person| person.due.clone();
    let targets = |person: &Person| {
        let assignments = person.assignments.iter();
        assignments.map(|assignment| assignment.target).collect()
    };

    match dice.below(11) {
        0 => comparison(dice, "givenName", TEXTS, quoted, given_name),
        1 => comparison(dice, "extension/tags", TEXTS, quoted, tags),
        2 => {
            let literal = |level: i64| level.to_string();
            comparison(dice, "extension/level", &[-1, 2, 9, 10], literal, level)
        }
        3 => time_comparison(dice, "valid_to", valid_to),
        4 => time_comparison(dice, "extension/due", due),
        5 => text_match(dice, "given_name", given_name),
        6 => text_match(dice, "extension/tags", tags),
        7 => Condition::new(
            "activation/effectiveStatus = 'disabled'",
            |person: &Person| !in_force(person.valid_to),
        ),
        8 => comparison(dice, "assignment/targetRef/@/name", ROLES, quoted, targets),
        9 => org_membership(dice),
        _ => some_assignment(dice),
    }
}

/// One condition on an assignment.
pub fn on_assignment(dice: &mut Dice) -> Condition<Assignment> {
    let valid_to = |assignment: &Assignment| Vec::from_iter(assignment.valid_to);
    let owner = |assignment: &Assignment| vec![assignment.owner.clone()];
    let target = |assignment: &Assignment| vec![assignment.target];

    match dice.below(5) {
        0 => time_comparison(dice, "activation/validTo", valid_to),
        1 => {
            let names = ["u10".to_owned(), "u25".to_owned()];
            comparison(dice, "../name", &names, |name| quoted(&name), owner)
        }
        2 => Condition::new("targetRef/@ type OrgType", |assignment: &Assignment| {
            !assignment.is_of_role()
        }),
        3 => Condition::new("effective_status = 'enabled'", |assignment: &Assignment| {
            in_force(assignment.valid_to)
        }),
        _ => {
            let names = ["r0", "r2", "left"];
            comparison(dice, "targetRef/@/name", &names, quoted, target)
        }
    }
}

fn org_membership(dice: &mut Dice) -> Condition<Person> {
    let (org, _) = dice.pick(ORGS);
    let one_level = dice.one_in(2);

    let scope = if one_level { "[ONE_LEVEL]" } else { "" };
    let makes_member = move |assignment: &Assignment| {
        let is_in_scope = if one_level {
            assignment.target == org
        } else {
            is_within(assignment.target, org)
        };
        is_in_scope && in_force(assignment.valid_to)
    };
    Condition::new(format!(". inOrg{scope} '{org}'"), move |person: &Person| {
        person.assignments.iter().any(makes_member)
    })
}

fn some_assignment(dice: &mut Dice) -> Condition<Person> {
    let inner = combined(dice, 2, on_assignment);
    let query = format!("assignment matches ({})", inner.query);
    Condition::new(query, move |person: &Person| {
        let mut assignments = person.assignments.iter();
        assignments.any(|assignment| inner.holds(assignment))
    })
}

/// Compares the item at `path` with one or two operands from `pool`. `literal` writes an operand in
/// the query, and `values` reads the item from a row.
///
/// `!=` means `not =`. Every other operator holds if it does for some value and some operand.
fn comparison<T: 'static, V: Ord + Clone + 'static>(
    dice: &mut Dice,
    path: &str,
    pool: &[V],
    literal: impl Fn(V) -> String,
    values: impl Fn(&T) -> Vec<V> + 'static,
) -> Condition<T> {
    let operator = dice.pick(&["=", "!=", "<", "<=", ">", ">=", "exists"]);
    let candidates = [dice.pick(pool), dice.pick(pool)];
    let operands = candidates[dice.below(2)..].to_vec();

    let literals: Vec<String> = operands.iter().cloned().map(literal).collect();
    let query = if operator == "exists" {
        format!("{path} exists")
    } else {
        format!("{path} {operator} ({})", literals.join(", "))
    };

    let matches = move |value: &V| {
        operands.iter().any(|operand| match operator {
            "=" | "!=" => value == operand,
            "<" => value < operand,
            "<=" => value <= operand,
            ">" => value > operand,
            ">=" => value >= operand,
            _ => true,
        })
    };
    Condition::new(query, move |row| {
        let some_match = values(row).iter().any(&matches);
        if operator == "!=" {
            !some_match
        } else {
            some_match
        }
    })
}

/// A comparison with bare dates or with whole times. Both give the same result, because every
/// stored time is a noon.
fn time_comparison<T: 'static>(
    dice: &mut Dice,
    path: &str,
    values: impl Fn(&T) -> Vec<i64> + 'static,
) -> Condition<T> {
    // The date is the first 10 of a time's 20 characters.
    let length = dice.pick(&[10, 20]);
    comparison(dice, path, DAYS, |day| quoted(&noon(day)[..length]), values)
}

/// Matches the text item at `path` under a random matching rule.
fn text_match(
    dice: &mut Dice,
    path: &str,
    values: fn(&Person) -> Vec<&'static str>,
) -> Condition<Person> {
    let operator = dice.pick(&["=", "startsWith", "contains", "endsWith"]);
    let rule = dice.pick(&["", "[origIgnoreCase]", "[polyStringNorm]"]);

    let mut pool = [TEXTS, &["B", "á"]].concat();
    // These are the wildcards of SQL's LIKE. Normalising would leave nothing of them.
    if rule != "[polyStringNorm]" {
        pool.extend(["%", "_"]);
    }
    let operand = dice.pick(&pool);
    let query = format!("{path} {operator}{rule} {}", quoted(operand));

    let operand = fold(rule, operand);
    let matches = move |value: &str| {
        let value = fold(rule, value);
        match operator {
            "=" => value == operand,
            "startsWith" => value.starts_with(&operand),
            "contains" => value.contains(&operand),
            _ => value.ends_with(&operand),
        }
    };
    Condition::new(query, move |person| {
        values(person).into_iter().any(&matches)
    })
}

/// The text as a matching rule compares it. This covers only the characters that the tests use.
fn fold(rule: &str, text: &str) -> String {
    match rule {
        "" => text.to_owned(),
        "[origIgnoreCase]" => text.to_lowercase(),
        _ => text
            .to_lowercase()
            .replace('á', "a")
            .replace(|c: char| c.is_ascii_punctuation(), "")
            .replace("  ", " "),
    }
}
