//! The public library: objects, deltas and the iterative search.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    ops::ControlFlow::{Break, Continue},
};

use idtop::{
    Assignment, Connect, ContainerId, Delta, ErrorKind, Item, Kind, Object, Oid, Query, Repository,
    Value, Version,
};
use test_support::{Dice, assert_has, postgres};

async fn open(connections: u32) -> Repository {
    Connect::url(&postgres::database())
        .connections(connections)
        .open()
        .await
        .unwrap()
}

async fn add(repository: &Repository, kind: Kind, name: &str, deltas: &[Delta]) -> Oid {
    let object = Object::new(kind, name);
    repository.add(object, deltas).await.unwrap().oid()
}

async fn names(repository: &Repository, query: &Query) -> Vec<String> {
    let mut names = Vec::new();
    let collect = |object: Object| {
        names.push(object.name().to_owned());
        async { Ok(Continue(())) }
    };

    repository.search(query, collect).await.unwrap();
    names
}

fn tags() -> Item {
    Item::Extension("tags".into())
}

fn texts(words: &str) -> Vec<Value> {
    words.split_whitespace().map(Value::from).collect()
}

#[tokio::test]
async fn deltas_apply_in_order_all_or_none_and_count_versions() {
    let repository = open(1).await;
    let oid: Oid = "00000000-0000-0000-0000-000000000002".parse().unwrap();

    let new_user = Object::new(Kind::User, "u").with_oid(oid);
    let first_tags = [Delta::Add(tags(), texts("a b"))];
    let user = repository.add(new_user, &first_tags).await.unwrap();
    assert_eq!(user.oid(), oid);
    assert_eq!(user.version(), Version(1));

    let same_oid = Object::new(Kind::Role, "r").with_oid(oid);
    let same_name = Object::new(Kind::User, "U");
    for clash in [same_oid, same_name] {
        let error = repository.add(clash, &[]).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Conflict);
    }

    let deltas = [
        Delta::Delete(tags(), texts("a z")),
        Delta::Add(tags(), texts("c b")),
        Delta::Add(Item::Email, texts("u@example.org")),
    ];
    let modify = async |expected_version| repository.modify(oid, &deltas, expected_version).await;
    assert_eq!(modify(Some(Version(1))).await.unwrap(), Version(2));

    // The same deltas change nothing the second time, so the version stays.
    assert_eq!(modify(None).await.unwrap(), Version(2));
    let stale = modify(Some(Version(1))).await.unwrap_err();
    assert_eq!(stale.kind(), ErrorKind::Conflict);

    // Each wrong delta comes after one that clears the tags, which must not land either.
    for (wrong, expected) in [
        (
            Delta::Add(Item::Email, texts("other@example.org")),
            "email: it takes one value",
        ),
        (Delta::Replace(Item::Name, vec![]), "the name is empty"),
        (
            Delta::Replace(Item::Priority, vec![1.into()]),
            "a user has no priority",
        ),
        (Delta::Replace(Item::GivenName, texts("a\0")), "NUL"),
        (
            Delta::AddAssignment(Assignment::role(oid)),
            "is the user \"u\"",
        ),
    ] {
        let deltas = [Delta::Replace(tags(), vec![]), wrong];
        let error = repository.modify(oid, &deltas, None).await.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Invalid);
        assert_has(error, expected);
    }
    let user = repository.find(Kind::User, "U").await.unwrap().unwrap();
    assert_eq!(user.values(&tags()), texts("b c"));

    repository.delete(oid).await.unwrap();
    assert_eq!(repository.get(oid).await.unwrap(), None);
    assert_eq!(modify(None).await.unwrap_err().kind(), ErrorKind::NotFound);
}

#[tokio::test]
async fn container_ids_are_kept_when_given_and_never_handed_out_twice() {
    let repository = open(1).await;
    let role = add(&repository, Kind::Role, "a", &[]).await;
    let org = add(&repository, Kind::Org, "b", &[]).await;

    let mut numbered = Assignment::org(org);
    numbered.id = Some(ContainerId(7));
    let assign_both = [
        Delta::AddAssignment(Assignment::role(role)),
        Delta::AddAssignment(numbered),
    ];
    let user = add(&repository, Kind::User, "u", &assign_both).await;
    let container_ids = async || {
        let user = repository.get(user).await.unwrap().unwrap();
        let ids = user.assignments().iter().map(|held| held.id.unwrap().0);
        ids.collect::<Vec<_>>()
    };
    assert_eq!(container_ids().await, [7, 8]);

    let unassign = [Delta::DeleteAssignment(ContainerId(8))];
    let assign_again = [Delta::AddAssignment(Assignment::role(role))];
    repository.modify(user, &unassign, None).await.unwrap();
    repository.modify(user, &assign_again, None).await.unwrap();
    assert_eq!(container_ids().await, [7, 9]);

    // References are soft, so the assignment outlives its role.
    repository.delete(role).await.unwrap();
    assert_eq!(container_ids().await, [7, 9]);
    let dangling = Query::matching(Kind::User, "assignment matches (not targetRef/@ exists)");
    assert_eq!(names(&repository, &dangling).await, ["u"]);
}

fn counter() -> Item {
    Item::Extension("count".into())
}

fn increment_counter(user: &Object) -> Vec<Delta> {
    let old: i64 = match user.values(&counter()).first() {
        Some(value) => value.to_string().parse().unwrap(),
        None => 0,
    };
    vec![Delta::Replace(counter(), vec![(old + 1).into()])]
}

#[tokio::test(flavor = "multi_thread")]
async fn many_writers_to_one_object_lose_nothing() {
    let repository = open(8).await;
    let user = add(&repository, Kind::User, "u", &[]).await;

    let mut writers = tokio::task::JoinSet::new();
    for writer in 0..16 {
        let repository = repository.clone();
        writers.spawn(async move {
            for turn in 0..5 {
                let add_tag = [Delta::Add(tags(), vec![format!("{writer}-{turn}").into()])];
                repository.modify(user, &add_tag, None).await.unwrap();
                repository
                    .modify_with(user, increment_counter)
                    .await
                    .unwrap();
            }
        });
    }
    writers.join_all().await;

    let user = repository.get(user).await.unwrap().unwrap();
    assert_eq!(user.values(&tags()).len(), 80);
    assert_eq!(user.values(&counter()), texts("80"));
    assert_eq!(user.version(), Version(161));
}

#[tokio::test(flavor = "multi_thread")]
async fn two_writers_cannot_each_add_half_of_a_cycle() {
    let repository = open(4).await;
    let put_under = async |child, parent: Oid| {
        let add_parent = [Delta::Add(Item::Parents, vec![parent.into()])];
        repository.modify(child, &add_parent, None).await
    };

    for round in 0..10 {
        let a = add(&repository, Kind::Org, &format!("a{round}"), &[]).await;
        let b = add(&repository, Kind::Org, &format!("b{round}"), &[]).await;

        let (first, second) = tokio::join!(put_under(a, b), put_under(b, a));

        assert!(first.is_ok() != second.is_ok());
        assert_has(first.and(second).unwrap_err(), "cycle");
    }
}

#[tokio::test]
async fn a_handler_may_stop_modify_and_delete_on_a_pool_of_one() {
    let repository = open(1).await;
    for number in 0..25 {
        add(&repository, Kind::User, &format!("u{number:02}"), &[]).await;
    }
    let by_name = Query::all(Kind::User).order_by("name").page_size(4);

    // Each rename moves its user to where the search has yet to come.
    let rename = async |user: Object| {
        let new_name = format!("z{}", user.name());
        let deltas = [Delta::Replace(Item::Name, vec![new_name.into()])];
        repository.modify(user.oid(), &deltas, None).await?;
        Ok(Continue(()))
    };
    assert_eq!(repository.search(&by_name, &rename).await.unwrap(), 25);
    assert_eq!(
        names(&repository, &by_name.clone().limit(6)).await,
        ["zu00", "zu01", "zu02", "zu03", "zu04", "zu05"]
    );

    let delete_first_ten = async |user: Object| {
        repository.delete(user.oid()).await?;
        if user.name() == "zu09" {
            return Ok(Break(()));
        }
        Ok(Continue(()))
    };
    let handled = repository.search(&by_name, &delete_first_ten).await;
    assert_eq!(handled.unwrap(), 10);
    assert_eq!(repository.count(&by_name).await.unwrap(), 15);
}

/// Gives another value, or none, to each item by which the paging test sorts, except the name.
fn scramble_sort_keys(dice: &mut Dice) -> Vec<Delta> {
    let mut deltas = Vec::new();
    for item in [Item::GivenName, Item::FamilyName, tags()] {
        let word = dice.pick_or_none(&["a", "b", "c", "d"]).unwrap_or_default();
        deltas.push(Delta::Replace(item, texts(word)));
    }
    deltas
}

#[tokio::test]
async fn paging_returns_each_lasting_match_once_while_others_write() {
    let repository = open(2).await;
    let dice = RefCell::new(Dice::new());

    let mut users = Vec::new();
    for number in 0..40 {
        let mut deltas = scramble_sort_keys(&mut dice.borrow_mut());
        deltas.push(Delta::Replace(Item::Description, texts("in")));
        users.push(add(&repository, Kind::User, &format!("u{number}"), &deltas).await);
    }
    let (always_matching, sometimes_matching) = users.split_at(30);

    let orders = [
        "oid",
        "given_name",
        "given_name desc, family_name",
        "-extension/tags, -family_name, name",
    ];
    for round in 0..8 {
        let order = orders[round % orders.len()];
        let query = Query::matching(Kind::User, "description = 'in'")
            .order_by(order)
            .page_size(1 + round);

        // For each result, one user moves in the order, and one may enter or leave the matches.
        let times_seen = RefCell::new(BTreeMap::<Oid, usize>::new());
        let write_meanwhile = async |user: Object| {
            *times_seen.borrow_mut().entry(user.oid()).or_default() += 1;

            let moved = dice.borrow_mut().pick(&users);
            let toggled = dice.borrow_mut().pick(sometimes_matching);
            let description = dice.borrow_mut().pick(&["in", "out"]);
            let scramble = scramble_sort_keys(&mut dice.borrow_mut());
            let toggle = [Delta::Replace(Item::Description, texts(description))];

            repository.modify(moved, &scramble, None).await?;
            repository.modify(toggled, &toggle, None).await?;
            Ok(Continue(()))
        };
        repository.search(&query, &write_meanwhile).await.unwrap();

        let times_seen = times_seen.into_inner();
        let missed: BTreeSet<&Oid> = always_matching
            .iter()
            .filter(|oid| !times_seen.contains_key(oid))
            .collect();
        assert!(times_seen.values().all(|times| *times == 1), "{order}");
        assert_eq!(missed, BTreeSet::new(), "{order}");
    }
}
