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
    repository
        .add(Object::new(kind, name), deltas)
        .await
        .unwrap()
        .oid()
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
    let given: Oid = "00000000-0000-0000-0000-000000000002".parse().unwrap();
    let user = repository
        .add(
            Object::new(Kind::User, "u").with_oid(given),
            &[Delta::Add(tags(), texts("a b"))],
        )
        .await
        .unwrap();
    assert_eq!((user.oid(), user.version()), (given, Version(1)));
    for clash in [
        Object::new(Kind::Role, "r").with_oid(given),
        Object::new(Kind::User, "U"),
    ] {
        assert_eq!(
            repository.add(clash, &[]).await.unwrap_err().kind(),
            ErrorKind::Conflict
        );
    }

    let deltas = [
        Delta::Delete(tags(), texts("a z")),
        Delta::Add(tags(), texts("c b")),
        Delta::Add(Item::Email, texts("u@example.org")),
    ];
    assert_eq!(
        repository
            .modify(given, &deltas, Some(Version(1)))
            .await
            .unwrap(),
        Version(2)
    );
    assert_eq!(
        repository.modify(given, &deltas, None).await.unwrap(),
        Version(2)
    );
    assert_eq!(
        repository
            .modify(given, &deltas, Some(Version(1)))
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::Conflict
    );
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
            Delta::AddAssignment(Assignment::role(given)),
            "is the user \"u\"",
        ),
    ] {
        let error = repository
            .modify(given, &[Delta::Replace(tags(), vec![]), wrong], None)
            .await
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Invalid);
        assert_has(error, expected);
    }
    assert_eq!(
        repository
            .find(Kind::User, "U")
            .await
            .unwrap()
            .unwrap()
            .values(&tags()),
        texts("b c")
    );

    repository.delete(given).await.unwrap();
    assert_eq!(repository.get(given).await.unwrap(), None);
    assert_eq!(
        repository
            .modify(given, &deltas, None)
            .await
            .unwrap_err()
            .kind(),
        ErrorKind::NotFound
    );
}

#[tokio::test]
async fn container_ids_are_kept_when_given_and_never_handed_out_twice() {
    let repository = open(1).await;
    let a = add(&repository, Kind::Role, "a", &[]).await;
    let b = add(&repository, Kind::Org, "b", &[]).await;
    let mut numbered = Assignment::org(b);
    numbered.id = Some(ContainerId(7));
    let user = add(
        &repository,
        Kind::User,
        "u",
        &[
            Delta::AddAssignment(Assignment::role(a)),
            Delta::AddAssignment(numbered),
        ],
    )
    .await;
    let ids = async || {
        repository
            .get(user)
            .await
            .unwrap()
            .unwrap()
            .assignments()
            .iter()
            .map(|held| held.id.unwrap().0)
            .collect::<Vec<_>>()
    };
    assert_eq!(ids().await, [7, 8]);
    repository
        .modify(user, &[Delta::DeleteAssignment(ContainerId(8))], None)
        .await
        .unwrap();
    repository
        .modify(user, &[Delta::AddAssignment(Assignment::role(a))], None)
        .await
        .unwrap();
    assert_eq!(ids().await, [7, 9]);

    // References are soft.
    repository.delete(a).await.unwrap();
    assert_eq!(ids().await, [7, 9]);
    assert_eq!(
        names(
            &repository,
            &Query::matching(Kind::User, "assignment matches (not targetRef/@ exists)")
        )
        .await,
        ["u"]
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn many_writers_to_one_object_lose_nothing() {
    let repository = open(8).await;
    let user = add(&repository, Kind::User, "u", &[]).await;
    let count = Item::Extension("count".into());
    let mut writers = tokio::task::JoinSet::new();
    for writer in 0..16 {
        let repository = repository.clone();
        let count = count.clone();
        writers.spawn(async move {
            for turn in 0..5 {
                repository
                    .modify(
                        user,
                        &[Delta::Add(tags(), vec![format!("{writer}-{turn}").into()])],
                        None,
                    )
                    .await
                    .unwrap();
                let increment = |user: &Object| {
                    let old: i64 = user
                        .values(&count)
                        .first()
                        .map_or(0, |value| value.to_string().parse().unwrap());
                    vec![Delta::Replace(count.clone(), vec![(old + 1).into()])]
                };
                repository.modify_with(user, increment).await.unwrap();
            }
        });
    }
    writers.join_all().await;
    let user = repository.get(user).await.unwrap().unwrap();
    assert_eq!(
        (
            user.values(&tags()).len(),
            user.values(&count),
            user.version()
        ),
        (80, texts("80"), Version(161))
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn two_writers_cannot_each_add_half_of_a_cycle() {
    let repository = open(4).await;
    for round in 0..10 {
        let a = add(&repository, Kind::Org, &format!("a{round}"), &[]).await;
        let b = add(&repository, Kind::Org, &format!("b{round}"), &[]).await;
        let put_under = async |child, parent: Oid| {
            repository
                .modify(
                    child,
                    &[Delta::Add(Item::Parents, vec![parent.into()])],
                    None,
                )
                .await
        };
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
        repository
            .modify(
                user.oid(),
                &[Delta::Replace(
                    Item::Name,
                    vec![format!("z{}", user.name()).into()],
                )],
                None,
            )
            .await?;
        Ok(Continue(()))
    };
    assert_eq!(repository.search(&by_name, &rename).await.unwrap(), 25);
    assert_eq!(
        names(&repository, &by_name.clone().limit(6)).await,
        ["zu00", "zu01", "zu02", "zu03", "zu04", "zu05"]
    );

    let delete_until = async |user: Object| {
        repository.delete(user.oid()).await?;
        Ok(if user.name() == "zu09" {
            Break(())
        } else {
            Continue(())
        })
    };
    assert_eq!(
        repository.search(&by_name, &delete_until).await.unwrap(),
        10
    );
    assert_eq!(repository.count(&by_name).await.unwrap(), 15);
}

#[tokio::test]
async fn paging_returns_each_lasting_match_once_while_others_write() {
    let repository = open(2).await;
    let dice = RefCell::new(Dice::new());
    let scramble = || {
        let items = [Item::GivenName, Item::FamilyName, tags()];
        items
            .map(|item| {
                Delta::Replace(
                    item,
                    dice.borrow_mut()
                        .maybe(&["a", "b", "c", "d"])
                        .into_iter()
                        .map(Value::from)
                        .collect(),
                )
            })
            .to_vec()
    };
    let matching = Delta::Replace(Item::Description, texts("in"));
    let mut users = Vec::new();
    for number in 0..40 {
        users.push(
            add(
                &repository,
                Kind::User,
                &format!("u{number}"),
                &[scramble(), vec![matching.clone()]].concat(),
            )
            .await,
        );
    }
    let (lasting, flickering) = users.split_at(30);
    for (round, order) in [
        "oid",
        "given_name",
        "given_name desc, family_name",
        "-extension/tags, -family_name, name",
    ]
    .into_iter()
    .cycle()
    .take(8)
    .enumerate()
    {
        let seen = RefCell::new(BTreeMap::<Oid, usize>::new());
        let write_meanwhile = async |user: Object| {
            *seen.borrow_mut().entry(user.oid()).or_default() += 1;
            let (moved, toggled, stays) = {
                let mut dice = dice.borrow_mut();
                (
                    dice.pick(&users),
                    dice.pick(flickering),
                    dice.pick(&["in", "out"]),
                )
            };
            repository.modify(moved, &scramble(), None).await?;
            repository
                .modify(
                    toggled,
                    &[Delta::Replace(Item::Description, texts(stays))],
                    None,
                )
                .await?;
            Ok(Continue(()))
        };
        let query = Query::matching(Kind::User, "description = 'in'")
            .order_by(order)
            .page_size(1 + round);
        repository.search(&query, &write_meanwhile).await.unwrap();
        let seen = seen.into_inner();
        assert!(seen.values().all(|times| *times == 1), "{order}");
        assert_eq!(
            lasting
                .iter()
                .filter(|oid| !seen.contains_key(oid))
                .collect::<BTreeSet<_>>(),
            BTreeSet::new(),
            "{order}"
        );
    }
}
