//! The library from end to end, on sample data in a temporary private cluster.
//!
//! Run it with `cargo run --example repository`.

use std::{error::Error, ops::ControlFlow};

use idtop::{Assignment, Connect, Delta, ErrorKind, Item, Kind, Object, Query, Repository};

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let folder = tempfile::tempdir()?;
    let repository = Connect::private_cluster(folder.path()).open().await?;

    let vpn = repository.add(Object::new(Kind::Role, "vpn"), &[]).await?;
    add_users(&repository).await?;
    assign_to_sales(&repository, &vpn).await?;

    let holders = Query::matching(Kind::User, r#"assignment/targetRef/@/name = "vpn""#);
    println!("{} users hold vpn", repository.count(&holders).await?);

    show_version_check(&repository, &vpn).await?;

    repository.close().await;
    Ok(())
}

/// Adds three users, each with a department.
async fn add_users(repository: &Repository) -> idtop::Result<()> {
    let people = [
        ("sample1", "Sales"),
        ("sample2", "Legal"),
        ("sample3", "Sales"),
    ];

    for (name, department) in people {
        let user = Object::new(Kind::User, name);
        let item = Item::Extension("department".into());
        let deltas = [Delta::Replace(item, vec![department.into()])];
        repository.add(user, &deltas).await?;
    }

    Ok(())
}

/// Searches for the users in Sales, and gives each of them the role.
async fn assign_to_sales(repository: &Repository, vpn: &Object) -> idtop::Result<()> {
    let sales = Query::matching(Kind::User, r#"extension/department = "Sales""#).order_by("name");
    let give_vpn = [Delta::AddAssignment(Assignment::role(vpn.oid()))];

    // The handler runs outside any transaction, so it may change what it is given.
    let handler = async |user: Object| {
        let expected = Some(user.version());
        let version = repository.modify(user.oid(), &give_vpn, expected).await?;

        println!("{} has vpn, and is at version {version}", user.name());
        Ok(ControlFlow::Continue(()))
    };

    repository.search(&sales, &handler).await?;
    Ok(())
}

/// A version check refuses a change that was decided on an older reading of the object.
async fn show_version_check(repository: &Repository, role: &Object) -> idtop::Result<()> {
    let description = vec!["Remote access".into()];
    let deltas = [Delta::Replace(Item::Description, description)];
    let version_read = Some(role.version());

    // The first change gives the role a new version, so the second one is refused.
    repository.modify(role.oid(), &deltas, version_read).await?;
    match repository.modify(role.oid(), &deltas, version_read).await {
        Err(error) if error.kind() == ErrorKind::Conflict => println!("refused: {error}"),
        other => println!("not expected: {other:?}"),
    }

    Ok(())
}
