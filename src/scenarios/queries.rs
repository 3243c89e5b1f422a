//! Queries: the SQL against a plain evaluation in memory, which shares no code with it.

use std::rc::Rc;

use test_support::Dice;

use super::world::*;
use crate::ops::{Collection, ListRequest};

const TEXTS: &[&str] = &[
    "a", "A", "ab", "Áb", "a%", "a_b", "a.b", "o'x", "q\"\\", "b  A",
];
/// Noon on these days of March. The clock stands at noon on the 3rd.
const DAYS: &[i64] = &[1, 2, 3, 4, 5];
const ROLES: &[&str] = &["r0", "r1", "r2"];
/// Each org and its parents.
const ORGS: &[(&str, &[&str])] = &[
    ("top", &[]),
    ("left", &["top"]),
    ("right", &["top"]),
    ("both", &["left", "right"]),
    ("alone", &[]),
];

#[derive(Clone)]
struct Held {
    owner: String,
    target: &'static str,
    to: Option<i64>,
}

struct Person {
    name: String,
    given: Option<&'static str>,
    tags: Vec<&'static str>,
    level: Option<i64>,
    due: Vec<i64>,
    to: Option<i64>,
    held: Vec<Held>,
}

/// A condition as text, and as a function.
type Condition<T> = (String, Rc<dyn Fn(&T) -> bool>);

fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
}

fn noon(day: i64) -> String {
    format!("2026-03-0{day}T12:00:00Z")
}

fn in_force(to: Option<i64>) -> bool {
    to.is_none_or(|day| day > 3)
}

fn is_below(org: &str, top: &str, one_level: bool) -> bool {
    org == top
        || (!one_level
            && ORGS.iter().any(|(name, parents)| {
                *name == org && parents.iter().any(|parent| is_below(parent, top, false))
            }))
}

impl Person {
    fn random(dice: &mut Dice, name: String) -> Self {
        let targets = [ROLES, &ORGS.iter().map(|(org, _)| *org).collect::<Vec<_>>()].concat();
        let held = dice
            .some(&targets)
            .into_iter()
            .map(|target| Held {
                owner: name.clone(),
                target,
                to: dice.maybe(DAYS),
            })
            .collect();
        let given = dice.maybe(TEXTS);
        let tags = dice.some(&TEXTS[..4]);
        let level = dice.maybe(&[-1, 2, 10]);
        Self {
            name,
            given,
            tags,
            level,
            due: dice.some(DAYS),
            to: dice.maybe(DAYS),
            held,
        }
    }

    fn definition(&self) -> String {
        let line = |key: &str, value: Option<String>| {
            value
                .map(|value| format!("{key} = {value}\n"))
                .unwrap_or_default()
        };
        let list = |values: Vec<String>| Some(format!("[{}]", values.join(", ")));
        let held = self.held.iter().map(|held| {
            let kind = if ROLES.contains(&held.target) {
                "role"
            } else {
                "org"
            };
            let end = held.to.map(|day| format!(", valid_to = {}", noon(day)));
            format!(
                "{{ {kind} = \"{}\"{} }}",
                held.target,
                end.unwrap_or_default()
            )
        });
        [
            format!("[[user]]\nname = \"{}\"\n", self.name),
            line("given_name", self.given.map(quoted)),
            line("valid_to", self.to.map(noon)),
            line("extension.level", self.level.map(|level| level.to_string())),
            line(
                "extension.tags",
                list(self.tags.iter().map(|tag| quoted(tag)).collect()),
            ),
            line(
                "extension.due",
                list(self.due.iter().copied().map(noon).collect()),
            ),
            line("assignments", list(held.collect())),
        ]
        .concat()
    }
}

/// `!=` is `not =`, and everything else holds if some value fits some of the given ones.
fn comparison<T: 'static, V: Ord + Clone + 'static>(
    dice: &mut Dice,
    path: &str,
    pool: &[V],
    write: impl Fn(&V) -> String,
    values: impl Fn(&T) -> Vec<V> + 'static,
) -> Condition<T> {
    let operator = dice.pick(&["=", "!=", "<", "<=", ">", ">=", "exists"]);
    let given = [dice.pick(pool), dice.pick(pool)];
    let given = given[dice.below(2)..].to_vec();
    let list = given.iter().map(write).collect::<Vec<_>>().join(", ");
    let text = if operator == "exists" {
        format!("{path} exists")
    } else {
        format!("{path} {operator} ({list})")
    };
    let fits = move |value: &V| {
        given.iter().any(|given| match operator {
            "=" | "!=" => value == given,
            "<" => value < given,
            "<=" => value <= given,
            ">" => value > given,
            ">=" => value >= given,
            _ => true,
        })
    };
    (
        text,
        Rc::new(move |row| values(row).iter().any(&fits) != (operator == "!=")),
    )
}

fn text_match(
    dice: &mut Dice,
    path: &str,
    values: fn(&Person) -> Vec<&'static str>,
) -> Condition<Person> {
    let operator = dice.pick(&["=", "startsWith", "contains", "endsWith"]);
    let rule = dice.pick(&["", "[origIgnoreCase]", "[polyStringNorm]"]);
    let given = dice.pick(
        &[
            TEXTS,
            &["B", "á"],
            if rule == "[polyStringNorm]" {
                &[]
            } else {
                &["%", "_"]
            },
        ]
        .concat(),
    );
    let fold = move |text: &str| match rule {
        "" => text.to_owned(),
        "[origIgnoreCase]" => text.to_lowercase(),
        _ => text
            .to_lowercase()
            .replace('á', "a")
            .replace(|c: char| c.is_ascii_punctuation(), "")
            .replace("  ", " "),
    };
    let fits = move |value: &&str| match (operator, fold(value), fold(given)) {
        ("=", value, given) => value == given,
        ("startsWith", value, given) => value.starts_with(&given),
        ("contains", value, given) => value.contains(&given),
        (_, value, given) => value.ends_with(&given),
    };
    (
        format!("{path} {operator}{rule} {}", quoted(given)),
        Rc::new(move |person| values(person).iter().any(fits)),
    )
}

/// A day compares as its noon does, since every stored time is a noon.
fn time_comparison<T: 'static>(
    dice: &mut Dice,
    path: &str,
    values: impl Fn(&T) -> Vec<i64> + 'static,
) -> Condition<T> {
    let length = dice.pick(&[10, 20]);
    comparison(
        dice,
        path,
        DAYS,
        |day| quoted(&noon(*day)[..length]),
        values,
    )
}

fn combined<T: 'static>(
    dice: &mut Dice,
    depth: usize,
    leaf: fn(&mut Dice) -> Condition<T>,
) -> Condition<T> {
    if depth == 0 || dice.one_in(4) {
        return leaf(dice);
    }
    let ((a, first), (b, second)) = (
        combined(dice, depth - 1, leaf),
        combined(dice, depth - 1, leaf),
    );
    match dice.below(3) {
        0 => (format!("not ({a})"), Rc::new(move |row| !first(row))),
        1 => (
            format!("({a}) and ({b})"),
            Rc::new(move |row| first(row) && second(row)),
        ),
        _ => (
            format!("({a}) or {b}"),
            Rc::new(move |row| first(row) || second(row)),
        ),
    }
}

fn on_assignment(dice: &mut Dice) -> Condition<Held> {
    match dice.below(5) {
        0 => time_comparison(dice, "activation/validTo", |held: &Held| {
            held.to.into_iter().collect()
        }),
        1 => comparison(
            dice,
            "../name",
            &["u10".to_owned(), "u25".to_owned()],
            |name| quoted(name),
            |held: &Held| vec![held.owner.clone()],
        ),
        2 => (
            "targetRef/@ type OrgType".into(),
            Rc::new(|held| !ROLES.contains(&held.target)),
        ),
        3 => (
            "effective_status = 'enabled'".into(),
            Rc::new(|held| in_force(held.to)),
        ),
        _ => comparison(
            dice,
            "targetRef/@/name",
            &["r0", "r2", "left"],
            |name| quoted(name),
            |held: &Held| vec![held.target],
        ),
    }
}

fn on_user(dice: &mut Dice) -> Condition<Person> {
    match dice.below(11) {
        0 => comparison(
            dice,
            "givenName",
            TEXTS,
            |text| quoted(text),
            |person: &Person| person.given.into_iter().collect(),
        ),
        1 => comparison(
            dice,
            "extension/tags",
            TEXTS,
            |text| quoted(text),
            |person: &Person| person.tags.clone(),
        ),
        2 => comparison(
            dice,
            "extension/level",
            &[-1, 2, 9, 10],
            i64::to_string,
            |person: &Person| person.level.into_iter().collect(),
        ),
        3 => time_comparison(dice, "valid_to", |person: &Person| {
            person.to.into_iter().collect()
        }),
        4 => time_comparison(dice, "extension/due", |person: &Person| person.due.clone()),
        5 => text_match(dice, "given_name", |person| {
            person.given.into_iter().collect()
        }),
        6 => text_match(dice, "extension/tags", |person| person.tags.clone()),
        7 => (
            "activation/effectiveStatus = 'disabled'".into(),
            Rc::new(|person| !in_force(person.to)),
        ),
        8 => comparison(
            dice,
            "assignment/targetRef/@/name",
            ROLES,
            |name| quoted(name),
            |person: &Person| person.held.iter().map(|held| held.target).collect(),
        ),
        9 => {
            let top = dice.pick(ORGS).0;
            let one_level = dice.one_in(2);
            let is_member = move |person: &Person| {
                person
                    .held
                    .iter()
                    .any(|held| in_force(held.to) && is_below(held.target, top, one_level))
            };
            (
                format!(
                    ". inOrg{} '{top}'",
                    if one_level { "[ONE_LEVEL]" } else { "" }
                ),
                Rc::new(is_member),
            )
        }
        _ => {
            let (text, holds) = combined(dice, 2, on_assignment);
            (
                format!("assignment matches ({text})"),
                Rc::new(move |person| person.held.iter().any(&*holds)),
            )
        }
    }
}

async fn populated(dice: &mut Dice) -> (Desk, Vec<Person>) {
    let desk = Desk::new().await;
    desk.set_time(&noon(3));
    let people: Vec<Person> = (10..50)
        .map(|number| Person::random(dice, format!("u{number}")))
        .collect();
    let declarations = "[[extension]]\nname = 'level'\ntype = 'integer'\n\
                        [[extension]]\nname = 'due'\ntype = 'time'\nmulti_valued = true\nindexing = 'index_only'\n";
    let roles = ROLES
        .iter()
        .map(|role| format!("[[role]]\nname = '{role}'\n"));
    let orgs = ORGS
        .iter()
        .map(|(org, parents)| format!("[[org]]\nname = '{org}'\nparents = {parents:?}\n"));
    desk.apply(
        &roles
            .chain(orgs)
            .chain(people.iter().map(Person::definition))
            .chain([declarations.into()])
            .collect::<String>(),
    )
    .await;
    (desk, people)
}

#[tokio::test]
async fn the_sql_agrees_with_an_evaluation_in_memory() {
    let mut dice = Dice::new();
    let (desk, people) = populated(&mut dice).await;
    let mut selective = 0;
    for _ in 0..400 {
        let (query, holds) = combined(&mut dice, 3, on_user);
        let expected: Vec<&str> = people
            .iter()
            .filter(|person| holds(person))
            .map(|person| person.name.as_str())
            .collect();
        assert_eq!(
            desk.show(Collection::Users, &query, "name").await,
            expected.join(", "),
            "{query}"
        );
        selective += usize::from((1..people.len()).contains(&expected.len()));
    }
    assert!(selective > 250, "only {selective} queries told users apart");
    for _ in 0..100 {
        let (query, holds) = combined(&mut dice, 2, on_assignment);
        let expected = people
            .iter()
            .flat_map(|person| &person.held)
            .filter(|held| holds(held))
            .map(|held| held.owner.as_str());
        assert_eq!(
            desk.show(Collection::Assignments, &query, "owner").await,
            expected.collect::<Vec<_>>().join(", "),
            "{query}"
        );
    }
}

#[tokio::test]
async fn pages_of_any_size_follow_several_sort_keys_with_missing_values_last() {
    let mut dice = Dice::new();
    let (desk, mut people) = populated(&mut dice).await;
    type Key = (&'static str, fn(&Person) -> Option<i64>);
    let rank: fn(&Person) -> Option<i64> = |person| {
        person
            .given
            .map(|given| TEXTS.iter().filter(|other| **other < given).count() as i64)
    };
    let keys: [Key; 3] = [
        ("given_name", rank),
        ("extension/level", |person| person.level),
        ("valid_to", |person| person.to),
    ];
    for _ in 0..40 {
        let chosen: Vec<(Key, bool)> = (0..=dice.below(3))
            .map(|_| (dice.pick(&keys), dice.one_in(2)))
            .collect();
        let order: Vec<String> = chosen
            .iter()
            .map(|((path, _), down)| format!("{path} {}", if *down { "desc" } else { "asc" }))
            .collect();
        people.sort_by_key(|person| {
            let values = chosen.iter().map(|((_, value), down)| {
                value(person).map_or(i64::MAX, |value| if *down { -value } else { value })
            });
            (values.collect::<Vec<_>>(), person.name.clone())
        });
        let limit = dice.maybe(&[0, 7, 40, 41]);
        let request = ListRequest {
            order_by: Some(order.join(",")),
            page_size: 1 + dice.below(9),
            limit,
            ..ListRequest::of(Collection::Users)
        };
        let expected: Vec<&str> = people
            .iter()
            .take(limit.unwrap_or(40))
            .map(|person| person.name.as_str())
            .collect();
        assert_eq!(
            columns(&desk.try_list(request).await.unwrap(), "name"),
            expected.join(", "),
            "{order:?}"
        );
    }
}

#[tokio::test]
async fn orgs_form_a_hierarchy_that_grants_and_has_no_cycle() {
    let world = World::new().await;
    let orgs: String = ORGS
        .iter()
        .map(|(org, parents)| {
            format!(
                "[[org]]\nname = '{org}'\nparents = {parents:?}\ngrants.directory.groups.value = '{org}'\n"
            )
        })
        .collect();
    world
        .apply(
            &[
                orgs.replace("name = 'both'", "name = 'both'\nincludes = ['vpn']"),
                user("u", "{ org = 'both' }"),
            ]
            .concat(),
        )
        .await;
    world.settle().await;
    assert_eq!(world.ldap.groups("u"), "both vpn");
    let top = world.show(Collection::Orgs, "name = 'top'", "oid").await;
    for (collection, query, expected) in [
        (Collection::Orgs, ". isRoot".to_owned(), "alone, top"),
        (
            Collection::Orgs,
            format!(". inOrg '{top}'"),
            "both, left, right",
        ),
        (
            Collection::Orgs,
            ". inOrg[ONE_LEVEL] 'TOP'".into(),
            "left, right",
        ),
        (
            Collection::Orgs,
            format!(". inOid ('{top}') or parentOrgRef/@/name = 'left'"),
            "both, top",
        ),
        (
            Collection::Users,
            "roleMembershipRef/@/name = 'vpn' and not holds/@/name = ('top', 'sales')".into(),
            "u",
        ),
        (
            Collection::Users,
            "parentOrgRef/@/name = 'both' and assignment/org = 'BOTH' and linkRef/@/name = 'u'"
                .into(),
            "u",
        ),
        (
            Collection::Users,
            "assignment/targetRef matches (targetType = OrgType)".into(),
            "u",
        ),
        (
            Collection::Roles,
            "includes/@/name = 'employee'".into(),
            "sales",
        ),
        (
            Collection::Users,
            "shadow matches (resource = 'directory' and state = 'live')".into(),
            "u",
        ),
    ] {
        assert_eq!(
            world.show(collection, &query, "name").await,
            expected,
            "{query}"
        );
    }
    assert_eq!(
        world
            .show(Collection::Shadows, "ownerRef/@ inOrg 'left'", "account")
            .await,
        "u"
    );
    let misspelt = ListRequest {
        query: Some("not . inOrg 'lefft'".into()),
        ..ListRequest::of(Collection::Users)
    };
    assert_has(
        world.try_list(misspelt).await.unwrap_err(),
        "did you mean \"left\"?",
    );

    assert_has(
        world
            .try_apply("\n[[org]]\nname = 'top'\nparents = ['both']")
            .await
            .unwrap_err(),
        "d.toml:2: this would make a cycle: top → both → ",
    );
    assert_has(
        world
            .try_apply("[[role]]\nname = 'employee'\nincludes = ['sales']")
            .await
            .unwrap_err(),
        "cycle: employee → sales → employee",
    );
    world.finish().await;
}

#[tokio::test]
async fn values_are_parameters_and_the_largest_queries_run() {
    let desk = Desk::new().await;
    desk.apply(&user("u", "")).await;
    let request = ListRequest {
        query: Some(
            r#"name = "x'; DROP TABLE objects; --" or extension/secret-item exists"#.into(),
        ),
        ..ListRequest::of(Collection::Users)
    };
    let explained = desk.ops.explain(&request).await.unwrap();
    assert!(
        !explained.sql.contains("DROP")
            && !explained.sql.contains("secret-item")
            && explained.sql.contains("EXISTS")
    );
    assert!(
        explained.parameters.concat().contains("DROP TABLE")
            && explained.plan.concat().contains("Scan")
    );

    let deepest = format!("{}name exists", "not ".repeat(32));
    let widest = ["extension/a = 'x'"; 499].join(" or ") + " or name exists";
    let longest = format!("not name = ({})", ["'sample'"; 7_000].join(","));
    let farthest = format!("not {}name exists", "assignment/../".repeat(15));
    for query in [deepest, widest, longest, farthest] {
        assert_eq!(desk.show(Collection::Users, &query, "name").await, "u");
    }
}
