//! The library from end to end, on sample data in a temporary private cluster: `cargo run --example repository`.

use std::ops::ControlFlow;

use idtop::{Assignment, Connect, Delta, ErrorKind, Item, Kind, Object, Query};

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let repository = Connect::private_cluster(folder.path()).open().await?;

    let vpn = repository.add(Object::new(Kind::Role, "vpn"), &[]).await?;
    let department = Item::Extension("department".into());
    for (name, works_in) in [
        ("sample1", "Sales"),
        ("sample2", "Legal"),
        ("sample3", "Sales"),
    ] {
        let deltas = [Delta::Replace(department.clone(), vec![works_in.into()])];
        repository
            .add(Object::new(Kind::User, name), &deltas)
            .await?;
    }

    // The handler runs outside any transaction, so it may change what it is given.
    let sales = Query::matching(Kind::User, r#"extension/department = "Sales""#).order_by("name");
    let give_vpn = [Delta::AddAssignment(Assignment::role(vpn.oid()))];
    let handler = async |user: Object| {
        let version = repository
            .modify(user.oid(), &give_vpn, Some(user.version()))
            .await?;
        println!("{} has vpn, and is at version {version}", user.name());
        Ok(ControlFlow::Continue(()))
    };
    repository.search(&sales, &handler).await?;

    let holders = Query::matching(Kind::User, r#"assignment/targetRef/@/name = "vpn""#);
    println!("{} users hold vpn", repository.count(&holders).await?);

    // A version check refuses a change that was decided on an older reading.
    let describe = [Delta::Replace(
        Item::Description,
        vec!["Remote access".into()],
    )];
    repository
        .modify(vpn.oid(), &describe, Some(vpn.version()))
        .await?;
    match repository
        .modify(vpn.oid(), &describe, Some(vpn.version()))
        .await
    {
        Err(error) if error.kind() == ErrorKind::Conflict => println!("refused: {error}"),
        other => println!("not expected: {other:?}"),
    }

    repository.close().await;
    Ok(())
}
