//! Queries: the SQL against a plain evaluation in memory, which shares no code with it.

mod conditions;
mod people;

use conditions::{combined, on_assignment, on_user};
use people::{ORGS, Person, ROLES, TEXTS, noon};
use test_support::Dice;

use super::world::*;
use crate::ops::{Collection, ListRequest};

/// A repository with 40 random users, and the same users in memory.
async fn populated(dice: &mut Dice) -> (TestRepo, Vec<Person>) {
    let people: Vec<Person> = (10..50)
        .map(|number| Person::random(dice, format!("u{number}")))
        .collect();

    let mut definitions = String::new();
    for role in ROLES {
        definitions += &format!("[[role]]\nname = '{role}'\n");
    }
    for (org, parents) in ORGS {
        definitions += &format!("[[org]]\nname = '{org}'\nparents = {parents:?}\n");
    }
    for person in &people {
        definitions += &person.definition();
    }
    definitions += "
        [[extension]]
        name = 'level'
        type = 'integer'

        [[extension]]
        name = 'due'
        type = 'time'
        multi_valued = true
        indexing = 'index_only'
    ";

    let repo = TestRepo::new().await;
    repo.set_time(&noon(3));
    repo.apply(&definitions).await;
    (repo, people)
}

#[tokio::test]
async fn the_sql_agrees_with_an_evaluation_in_memory() {
    let mut dice = Dice::new();
    let (repo, people) = populated(&mut dice).await;

    // A query that finds everybody or nobody proves little, so count those that do neither.
    let mut selective = 0;
    for _ in 0..400 {
        let condition = combined(&mut dice, 3, on_user);
        let expected: Vec<&str> = people
            .iter()
            .filter(|person| condition.holds(person))
            .map(|person| person.name.as_str())
            .collect();

        let query = &condition.query;
        let found = repo.show(Collection::Users, query, "name").await;
        assert_eq!(found, expected.join(", "), "{query}");

        if (1..people.len()).contains(&expected.len()) {
            selective += 1;
        }
    }

    assert!(selective > 250, "only {selective} queries told users apart");

    for _ in 0..100 {
        let condition = combined(&mut dice, 2, on_assignment);
        let expected: Vec<&str> = people
            .iter()
            .flat_map(|person| &person.assignments)
            .filter(|assignment| condition.holds(assignment))
            .map(|assignment| assignment.owner.as_str())
            .collect();

        let query = &condition.query;
        let found = repo.show(Collection::Assignments, query, "owner").await;
        assert_eq!(found, expected.join(", "), "{query}");
    }
}

/// One key of an `order_by`.
struct SortKey {
    path: &'static str,
    /// A number that sorts as the person's value does.
    value: SortValue,
    descending: bool,
}

type SortValue = fn(&Person) -> Option<i64>;

impl SortKey {
    fn random(dice: &mut Dice) -> Self {
        let keys: [(&str, SortValue); 3] = [
            ("given_name", given_name_rank),
            ("extension/level", |person| person.level),
            ("valid_to", |person| person.valid_to),
        ];
        let (path, value) = dice.pick(&keys);
        let descending = dice.one_in(2);
        Self {
            path,
            value,
            descending,
        }
    }

    fn text(&self) -> String {
        let direction = if self.descending { "desc" } else { "asc" };
        format!("{} {direction}", self.path)
    }

    /// Lower comes first. A missing value comes last in either direction.
    fn position(&self, person: &Person) -> i64 {
        match (self.value)(person) {
            None => i64::MAX,
            Some(value) if self.descending => -value,
            Some(value) => value,
        }
    }
}

/// How many of the possible given names sort before this person's.
fn given_name_rank(person: &Person) -> Option<i64> {
    let given_name = person.given_name?;
    Some(TEXTS.iter().filter(|other| **other < given_name).count() as i64)
}

#[tokio::test]
async fn pages_of_any_size_follow_several_sort_keys_with_missing_values_last() {
    let mut dice = Dice::new();
    let (repo, mut people) = populated(&mut dice).await;

    for _ in 0..40 {
        let key_count = 1 + dice.below(3);
        let keys: Vec<SortKey> = (0..key_count).map(|_| SortKey::random(&mut dice)).collect();
        let order: Vec<String> = keys.iter().map(SortKey::text).collect();
        let limit = dice.pick_or_none(&[0, 7, 40, 41]);
        let request = ListRequest {
            order_by: Some(order.join(",")),
            page_size: 1 + dice.below(9),
            limit,
            ..ListRequest::of(Collection::Users)
        };

        people.sort_by_key(|person| {
            let positions: Vec<i64> = keys.iter().map(|key| key.position(person)).collect();
            (positions, person.name.clone())
        });
        let expected: Vec<&str> = people
            .iter()
            .take(limit.unwrap_or(40))
            .map(|person| person.name.as_str())
            .collect();

        assert_eq!(
            format_rows(&repo.try_list(request).await.unwrap(), "name"),
            expected.join(", "),
            "{order:?}"
        );
    }
}

#[tokio::test]
async fn orgs_form_a_hierarchy_that_grants_and_has_no_cycle() {
    let world = World::new().await;
    let mut orgs = String::new();
    for (org, parents) in ORGS {
        orgs += &format!(
            "
            [[org]]
            name = '{org}'
            parents = {parents:?}
            grants.directory.groups.value = '{org}'
            "
        );
    }

    let orgs = orgs.replace("name = 'both'", "name = 'both'\nincludes = ['vpn']");

    world
        .apply_all(&[orgs, user("u", "{ org = 'both' }")])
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

    let misspelt = matching(Collection::Users, "not . inOrg 'lefft'");
    assert_has(
        world.try_list(misspelt).await.unwrap_err(),
        "did you mean \"left\"?",
    );

    let org_cycle = "\n[[org]]\nname = 'top'\nparents = ['both']";
    assert_has(
        world.try_apply(org_cycle).await.unwrap_err(),
        "d.toml:2: this would make a cycle: top → both → ",
    );

    let role_cycle = "[[role]]\nname = 'employee'\nincludes = ['sales']";
    assert_has(
        world.try_apply(role_cycle).await.unwrap_err(),
        "cycle: employee → sales → employee",
    );

    world.finish().await;
}

#[tokio::test]
async fn values_are_parameters_and_the_largest_queries_run() {
    let repo = TestRepo::new().await;
    repo.apply(&user("u", "")).await;

    let query = r#"name = "x'; DROP TABLE objects; --" or extension/secret-item exists"#;
    let request = matching(Collection::Users, query);
    let explained = repo.ops.explain(&request).await.unwrap();
    assert!(!explained.sql.contains("DROP"));
    assert!(!explained.sql.contains("secret-item"));
    assert!(explained.sql.contains("EXISTS"));
    assert!(explained.parameters.concat().contains("DROP TABLE"));
    assert!(explained.plan.concat().contains("Scan"));

    let deepest = format!("{}name exists", "not ".repeat(32));
    let widest = ["extension/a = 'x'"; 499].join(" or ") + " or name exists";
    let longest = format!("not name = ({})", ["'sample'"; 7_000].join(","));
    let farthest = format!("not {}name exists", "assignment/../".repeat(15));
    for query in [deepest, widest, longest, farthest] {
        assert_eq!(repo.show(Collection::Users, &query, "name").await, "u");
    }
}
