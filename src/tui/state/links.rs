//! The lists that each row leads to.

use super::{
    listing::{Listing, View},
    row::Row,
};
use crate::{
    model::{
        ids::{Oid, RunId},
        object::Kind,
        task::RunStatus,
    },
    ops::{Attention, Lead, quoted, rows::*},
};

/// Another list, and the words that offer it.
pub struct Link {
    pub label: String,
    pub listing: Listing,
}

/// The likeliest first.
pub fn links_of(row: &Row) -> Vec<Link> {
    match row {
        Row::Attention(item) => lead(item).into_iter().collect(),
        Row::Operation(op) => {
            let account = format!(
                "resource = {} and account = {}",
                quoted(&op.resource),
                quoted(&op.account)
            );
            let own = [
                resource(&op.resource),
                link(View::Accounts, "the account", &op.account, account),
                audit(
                    &op.account,
                    &[format!("account {}/{}", op.resource, op.account)],
                ),
            ];
            op.owner
                .iter()
                .map(|owner| user(owner))
                .chain(own)
                .chain(op.run.map(run))
                .collect()
        }
        Row::Dirty(state) => state
            .role_oid
            .map(|oid| role(Kind::Role, oid, &state.role))
            .into_iter()
            .chain([resource(&state.resource)])
            .collect(),
        Row::Value(value) => {
            let roles = value
                .role_oids
                .iter()
                .zip(&value.roles)
                .map(|(oid, name)| role(Kind::Role, *oid, name));
            roles.chain([resource(&value.resource)]).collect()
        }
        Row::Task(task) => {
            let runs = link(
                View::Runs,
                "past runs",
                &task.name,
                format!("task = {}", quoted(&task.name)),
            );
            let of_last = task.last_run.iter().flat_map(of_run);
            [runs].into_iter().chain(of_last).collect()
        }
        Row::Run(row) => of_run(row),
        Row::Failure(failure) => object(&failure.item)
            .into_iter()
            .chain([run(failure.run)])
            .collect(),
        Row::Hold(hold) => object(&hold.object)
            .into_iter()
            .chain([run(hold.run)])
            .collect(),
        Row::Resource(row) => {
            let name = &row.name;
            let own = format!("resource = {}", quoted(&row.name));
            let strays = format!("{own} and situation = ('unlinked', 'unmatched', 'disputed')");
            vec![
                link(View::Accounts, "accounts", name, own.clone()),
                link(
                    View::Accounts,
                    "accounts that are nobody's",
                    &format!("nobody's on {name}"),
                    strays,
                ),
                link(View::Operations, "operations", name, own.clone()),
                link(View::Dirty, "dirty states and values", name, own),
                audit(name, &[format!("resource {name}")]),
            ]
        }
        Row::Account(shadow) => {
            let own = format!(
                "resource = {} and account = {}",
                quoted(&shadow.resource),
                quoted(&shadow.account)
            );
            let rest = [
                operations("operations", &shadow.account, own),
                audit(
                    &shadow.account,
                    &[format!("account {}/{}", shadow.resource, shadow.account)],
                ),
            ];
            shadow
                .owner
                .iter()
                .chain(&shadow.fits)
                .map(|name| user(name))
                .chain(rest)
                .collect()
        }
        Row::User(named) => {
            let name = &named.object.name;
            let owned = format!("ownerRef = '{}'", named.object.oid);
            let roles = named
                .object
                .assignments()
                .iter()
                .map(|held| role(held.kind, held.target, &named.name_of(held.target)));
            let rest = [
                operations("operations", name, owned.clone()),
                link(View::Accounts, "accounts", name, owned),
                audit(name, &[named.object.label()]),
            ];
            roles.chain(rest).collect()
        }
        Row::Role(named) => {
            let object = &named.object;
            let oid = named.object.oid;
            let mut links = vec![
                link(
                    View::Dirty,
                    "dirty states and values",
                    &object.name,
                    format!("roleRef = '{oid}'"),
                ),
                link(
                    View::Users,
                    "holders",
                    &format!("holding {}", object.name),
                    format!("holds = '{oid}'"),
                ),
            ];
            for body in object.role().into_iter() {
                links.extend(
                    body.includes
                        .iter()
                        .map(|oid| role(Kind::Role, *oid, &named.name_of(*oid))),
                );
                links.extend(
                    body.parents
                        .iter()
                        .map(|oid| role(Kind::Org, *oid, &named.name_of(*oid))),
                );
            }
            links.push(audit(&object.name, &[object.label()]));
            links
        }
        Row::Problem(problem) => problem.owner.iter().map(|owner| user(owner)).collect(),
        Row::Audit(record) => {
            let history = audit(&record.object, std::slice::from_ref(&record.object));
            object(&record.object)
                .into_iter()
                .chain([history])
                .chain(record.run.map(run))
                .collect()
        }
        Row::Log(_) => Vec::new(),
    }
}

fn link(view: View, words: &str, label: &str, query: String) -> Link {
    Link {
        label: words.to_owned(),
        listing: Listing::scoped(view, label, query),
    }
}

fn named(view: View, kind: &str, name: &str) -> Link {
    link(
        view,
        &format!("{kind} {name}"),
        name,
        format!("name = {}", quoted(name)),
    )
}

fn user(name: &str) -> Link {
    named(View::Users, "user", name)
}

fn resource(name: &str) -> Link {
    named(View::Resources, "resource", name)
}

fn role(kind: Kind, oid: Oid, name: &str) -> Link {
    link(
        View::Roles,
        &format!("{kind} {name}"),
        name,
        format!("oid = '{oid}'"),
    )
}

fn run(id: RunId) -> Link {
    link(
        View::Runs,
        &format!("run {id}"),
        &id.to_string(),
        format!("id = {id}"),
    )
}

/// With the finished ones.
fn operations(words: &str, label: &str, query: String) -> Link {
    Link {
        label: words.to_owned(),
        listing: Listing {
            finished: true,
            ..Listing::scoped(View::Operations, label, query)
        },
    }
}

fn audit(label: &str, objects: &[String]) -> Link {
    let objects: Vec<String> = objects.iter().map(|object| quoted(object)).collect();
    link(
        View::Audit,
        "audit",
        label,
        format!("object = ({})", objects.join(", ")),
    )
}

fn of_run(run: &RunRow) -> Vec<Link> {
    let label = format!("run {}", run.id);
    let own = format!("run = {}", run.id);
    let failed = (run.failed > 0).then(|| {
        link(
            View::Failures,
            &format!("failed items of {label}"),
            &label,
            own.clone(),
        )
    });
    let rest = [
        operations(&format!("operations of {label}"), &label, own.clone()),
        link(View::Audit, &format!("audit of {label}"), &label, own),
    ];
    (run.status == RunStatus::Held)
        .then(|| held(run.id))
        .into_iter()
        .chain(failed)
        .chain(rest)
        .collect()
}

fn held(run: RunId) -> Link {
    link(
        View::Holds,
        "whom it would shut out",
        &format!("run {run}"),
        format!("run = {run}"),
    )
}

/// From a label such as `user tcornish`.
fn object(label: &str) -> Option<Link> {
    Some(match label.split_once(' ')? {
        ("user", name) => user(name),
        ("resource", name) => resource(name),
        ("task", name) => named(View::Tasks, "task", name),
        (kind @ ("role" | "org"), name) => link(
            View::Roles,
            label,
            name,
            format!("kind = '{kind}' and name = {}", quoted(name)),
        ),
        _ => return None,
    })
}

fn lead(item: &Attention) -> Option<Link> {
    Some(match &item.lead {
        Lead::Operations(query, status) => link(
            View::Operations,
            "the operations",
            &status.to_string(),
            query.clone(),
        ),
        Lead::Dirty(Some((oid, role))) => link(
            View::Dirty,
            "the script",
            role,
            format!("roleRef = '{oid}'"),
        ),
        Lead::Dirty(None) => Link {
            label: "the scripts".into(),
            listing: Listing::of(View::Dirty),
        },
        Lead::Task(name) => named(View::Tasks, "task", name),
        Lead::Held(run) => held(*run),
        Lead::Resource(name) => resource(name),
        Lead::Strays(name) => {
            let query = format!(
                "resource = {} and situation = ('unlinked', 'disputed')",
                quoted(name)
            );
            link(
                View::Accounts,
                "the accounts",
                &format!("not linked on {name}"),
                query,
            )
        }
        Lead::Problems => Link {
            label: "the attributes".into(),
            listing: Listing::of(View::Problems),
        },
        Lead::Nowhere => return None,
    })
}
