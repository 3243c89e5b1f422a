//! Definitions as TOML that `definitions` reads back unchanged.

use std::collections::HashMap;

use toml::Value as Toml;

use crate::model::{
    activation::Activation,
    brake::Brake,
    ids::Oid,
    item::Item,
    mapping::{Inbound, Source, Strategy},
    object::{Assignment, Object, Origin},
    resource::{
        Connection, Consistency, CsvConnection, Feed, Flow, Reactions, Resource, SecretRef, Target,
    },
    schema::{Schema, Value},
    task::{Activity, BulkAction, Schedule, Task, Unsupported},
    time::format_time,
};

/// Keys in the order they are added. One whose value is `None` is left out.
#[derive(Default)]
struct Keys(Vec<(String, String)>);

impl Keys {
    fn raw(mut self, key: &str, toml: Option<String>) -> Self {
        self.0.extend(toml.map(|toml| (bare_or_quoted(key), toml)));
        self
    }

    fn text(self, key: &str, value: impl ToString) -> Self {
        self.maybe(key, Some(value))
    }

    fn maybe(self, key: &str, value: Option<impl ToString>) -> Self {
        self.raw(key, value.map(quoted))
    }

    fn flag(self, key: &str, set: bool) -> Self {
        self.raw(key, set.then(|| "true".to_owned()))
    }

    fn texts(self, key: &str, values: impl IntoIterator<Item = impl ToString>) -> Self {
        let values: Vec<String> = values.into_iter().map(quoted).collect();
        self.raw(key, (!values.is_empty()).then(|| list(values)))
    }

    fn source<F: ToString>(self, source: Option<&Source<F>>) -> Self {
        match source {
            Some(Source::From(item)) => self.text("from", item.to_string()),
            Some(Source::Script(script)) => self.text("script", script),
            Some(Source::Value(values)) => self.raw("value", Some(list(values.iter().map(quoted)))),
            None => self,
        }
    }

    fn activation(self, activation: &Activation) -> Self {
        self.maybe("administrative_status", activation.status)
            .raw("valid_from", activation.valid_from.map(format_time))
            .raw("valid_to", activation.valid_to.map(format_time))
    }

    fn inline(self) -> Option<String> {
        let pairs: Vec<String> = self
            .0
            .iter()
            .map(|(key, value)| format!("{key} = {value}"))
            .collect();
        Some(if pairs.is_empty() {
            "{}".to_owned()
        } else {
            format!("{{ {} }}", pairs.join(", "))
        })
    }

    fn section(self, heading: &str) -> String {
        let lines: String = self
            .0
            .iter()
            .map(|(key, value)| format!("{key} = {value}\n"))
            .collect();
        format!("{heading}\n{lines}\n")
    }
}

fn quoted(value: impl ToString) -> String {
    Toml::String(value.to_string()).to_string()
}

fn bare_or_quoted(key: &str) -> String {
    if !key.is_empty()
        && key
            .bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
    {
        return key.to_owned();
    }
    // A key may not use the multi-line forms that a value can.
    format!("\"{}\"", key.replace('\\', "\\\\").replace('"', "\\\""))
}

fn list(elements: impl IntoIterator<Item = String>) -> String {
    format!("[{}]", elements.into_iter().collect::<Vec<_>>().join(", "))
}

pub fn schema(schema: &Schema) -> String {
    let mut text = Keys::default()
        .text("time_zone", schema.zone().name())
        .maybe("audit_retention", schema.settings.audit_retention.as_ref())
        .section("[settings]");
    for (name, item) in &schema.items {
        let keys = Keys::default()
            .text("name", name)
            .text("type", item.value_type);
        text.push_str(
            &keys
                .flag("multi_valued", item.multi_valued)
                .text("indexing", item.indexing)
                .section("[[extension]]"),
        );
    }
    text
}

/// `names` holds the roles and orgs that exist. A dangling reference is written as its OID.
pub fn object(object: &Object, names: &HashMap<Oid, String>, schema: &Schema) -> String {
    let name = |oid: &Oid| names.get(oid).cloned().unwrap_or_else(|| oid.to_string());
    let mut extension = Keys::default();
    for (item, values) in &object.extension {
        let mut each = values.iter().map(|value| {
            if let Value::Text(text) = value {
                quoted(text)
            } else {
                value.to_string()
            }
        });
        extension = extension.raw(
            item,
            if schema.is_list(item, values) {
                Some(list(each))
            } else {
                each.next_back()
            },
        );
    }
    let mut keys = Keys::default()
        .text("name", &object.name)
        .text("oid", object.oid);
    for item in [
        Item::Description,
        Item::GivenName,
        Item::FamilyName,
        Item::EmployeeNumber,
        Item::Email,
    ] {
        keys = keys.maybe(&item.to_string(), object.values(&item).first());
    }
    keys = keys
        .activation(&object.activation)
        .maybe(
            "status_origin",
            object
                .status_origin
                .as_ref()
                .filter(|origin| **origin != Origin::File),
        )
        .raw(
            "extension",
            extension.inline().filter(|_| !object.extension.is_empty()),
        );
    if let Some(user) = object.user() {
        let highest = user
            .assignments
            .iter()
            .filter_map(|held| held.id)
            .max()
            .map_or(0, |id| id.0);
        let lines: String = user
            .assignments
            .iter()
            .map(|held| assignment(held, name(&held.target)))
            .collect();
        keys = keys
            .texts("disabled_by", &user.disabled_by)
            .raw(
                "last_assignment_id",
                (user.last_container_id > highest).then(|| user.last_container_id.to_string()),
            )
            .raw(
                "assignments",
                (!lines.is_empty()).then(|| format!("[\n{lines}]")),
            );
    }
    let mut grants = String::new();
    if let Some(role) = object.role() {
        keys = keys
            .raw(
                "priority",
                (role.priority != 0).then(|| role.priority.to_string()),
            )
            .texts("includes", role.includes.iter().map(name))
            .texts("parents", role.parents.iter().map(name));
        for (resource, grant) in &role.grants {
            let overrides = grant
                .iter()
                .fold(Keys::default(), |keys, (attribute, given)| {
                    let mapping = Keys::default()
                        .source(Some(&given.source))
                        .maybe("strategy", given.strategy);
                    keys.raw(attribute, mapping.flag("disabled", given.disabled).inline())
                });
            grants.push_str(&overrides.section(&format!(
                "[{}.grants.{}]",
                object.kind(),
                bare_or_quoted(resource)
            )));
        }
    }
    keys.section(&format!("[[{}]]", object.kind())) + grants.as_str()
}

fn assignment(held: &Assignment, target: String) -> String {
    let keys = Keys::default()
        .text(held.kind.into(), target)
        .raw("id", held.id.map(|id| id.to_string()))
        .activation(&held.activation)
        .maybe(
            "origin",
            Some(&held.origin).filter(|origin| **origin != Origin::File),
        );
    format!("  {},\n", keys.inline().unwrap_or_default())
}

pub fn resource(resource: &Resource) -> String {
    let (connector, mut connection) = connection(&resource.connection);
    if let Flow::Source(feed) = &resource.flow {
        connection = connection.maybe("date_order", feed.date_order);
    }
    let head = Keys::default()
        .text("name", &resource.name)
        .maybe("oid", resource.oid)
        .maybe("description", resource.description.as_ref())
        .text("connector", connector)
        .maybe(
            "on_unassigned",
            resource.target().map(|target| target.on_unassigned),
        )
        .maybe(
            "delete_after",
            resource
                .target()
                .and_then(|target| target.delete_after.as_ref()),
        );
    let depends_on = resource
        .depends_on
        .iter()
        .fold(Keys::default(), |keys, (upstream, strictness)| {
            keys.text(upstream, strictness)
        });
    let head = head
        .texts(
            "protected",
            resource
                .target()
                .into_iter()
                .flat_map(|target| &target.protected),
        )
        .raw(
            "depends_on",
            depends_on
                .inline()
                .filter(|_| !resource.depends_on.is_empty()),
        );
    let correlate = resource
        .correlate
        .iter()
        .fold(Keys::default(), |keys, (column, item)| {
            keys.text(column, item)
        });
    let mut sync = Keys::default().raw("correlate", correlate.inline());
    let mut text = [
        head.section("[[resource]]"),
        connection.section("[resource.connection]"),
    ]
    .concat();
    match &resource.flow {
        Flow::Source(feed) => {
            text.push_str(&inbound(feed).section("[resource.inbound]"));
            sync = sync
                .text("unmatched", feed.unmatched)
                .text("deleted", feed.deleted);
        }
        Flow::Target(target) => {
            text.push_str(&attributes(target).section("[resource.attributes]"));
            let Reactions {
                linked,
                unlinked,
                unmatched,
                disputed,
                deleted,
            } = target.reactions;
            sync = sync
                .text("linked", linked)
                .text("unlinked", unlinked)
                .text("unmatched", unmatched)
                .text("disputed", disputed)
                .text("deleted", deleted);
        }
    }
    text.push_str(&sync.section("[resource.sync]"));
    if resource.brake != Brake::default() {
        let Brake {
            count,
            percent,
            deletes,
        } = &resource.brake;
        let keys = Keys::default()
            .raw("count", Some(count.to_string()))
            .raw("percent", Some(percent.to_string()));
        let keys = keys
            .raw(
                "max_deletes",
                deletes.as_ref().map(|cap| cap.most.to_string()),
            )
            .maybe("per", deletes.as_ref().map(|cap| &cap.per));
        text.push_str(&keys.section("[resource.brake]"));
    }
    if resource.consistency != Consistency::default() {
        text.push_str(&consistency(&resource.consistency).section("[resource.consistency]"));
    }
    text
}

fn connection(connection: &Connection) -> (&'static str, Keys) {
    let keys = Keys::default();
    match connection {
        Connection::Csv(file) => ("csv", csv(file)),
        Connection::Manual(manual) => (
            "manual",
            keys.raw(
                "export",
                manual.export.as_ref().and_then(|file| csv(file).inline()),
            ),
        ),
        Connection::Scim(scim) => {
            let keys = keys
                .text("url", &scim.url)
                .raw("token", secret(&scim.token))
                .maybe("ca_file", scim.ca_file.as_ref().map(|path| path.display()));
            (
                "scim",
                keys.text("timeout", &scim.timeout)
                    .raw("page_size", Some(scim.page_size.to_string())),
            )
        }
        Connection::Sql(sql) => {
            let children = sql
                .children
                .iter()
                .fold(Keys::default(), |keys, (attribute, child)| {
                    keys.raw(
                        attribute,
                        Keys::default()
                            .text("table", &child.table)
                            .text("key", &child.key)
                            .text("value", &child.value)
                            .inline(),
                    )
                });
            let keys = keys
                .text("url", &sql.url)
                .raw("password", sql.password.as_ref().and_then(secret))
                .text("table", &sql.table);
            (
                "sql",
                keys.maybe("key", sql.key.as_ref())
                    .raw("children", children.inline())
                    .text("timeout", &sql.timeout),
            )
        }
        Connection::Ldap(ldap) => {
            let groups = ldap.groups.as_ref().and_then(|groups| {
                let keys = Keys::default()
                    .text("base_dn", &groups.base_dn)
                    .text("object_class", &groups.object_class);
                keys.text("member_attribute", &groups.member_attribute)
                    .text("placeholder", &groups.placeholder)
                    .inline()
            });
            let keys = keys
                .text("url", &ldap.url)
                .flag("start_tls", ldap.start_tls)
                .maybe("ca_file", ldap.ca_file.as_ref().map(|path| path.display()))
                .text("bind_dn", &ldap.bind_dn)
                .raw("password", secret(&ldap.password))
                .text("base_dn", &ldap.base_dn)
                .texts("object_classes", &ldap.object_classes)
                .raw("groups", groups)
                .text("timeout", &ldap.timeout)
                .raw("page_size", Some(ldap.page_size.to_string()))
                .raw("in_flight", Some(ldap.in_flight.to_string()));
            ("ldap", keys)
        }
    }
}

fn csv(file: &CsvConnection) -> Keys {
    let keys = Keys::default()
        .text("path", file.path.display())
        .text("key", &file.key);
    keys.maybe("delimiter", file.delimiter)
        .maybe("encoding", file.encoding.as_ref())
}

fn secret(reference: &SecretRef) -> Option<String> {
    match reference {
        SecretRef::Env(name) => Keys::default().text("env", name).inline(),
        SecretRef::File(path) => Keys::default().text("file", path.display()).inline(),
    }
}

fn inbound(feed: &Feed) -> Keys {
    let mapping = |inbound: &Inbound| {
        let strategy = Some(inbound.strategy).filter(|strategy| *strategy != Strategy::Set);
        Keys::default()
            .source(Some(&inbound.source))
            .maybe("strategy", strategy)
            .inline()
    };
    let items = feed
        .items
        .iter()
        .fold(Keys::default(), |keys, (item, inbound)| {
            keys.raw(&item.to_string(), mapping(inbound))
        });
    items
        .raw("roles", feed.roles.as_ref().and_then(mapping))
        .raw("orgs", feed.orgs.as_ref().and_then(mapping))
}

fn attributes(target: &Target) -> Keys {
    target
        .attributes
        .iter()
        .fold(Keys::default(), |keys, (name, attribute)| {
            let is_identifier = *name == target.identifier;
            let is_usual = attribute.strategy == Strategy::Set && attribute.source.is_some();
            let mapping = Keys::default()
                .source(attribute.source.as_ref())
                .maybe("strategy", (!is_usual).then_some(attribute.strategy))
                .text("matching", attribute.matching)
                .flag("identifier", is_identifier)
                .flag("single_valued", attribute.single_valued && !is_identifier);
            keys.raw(name, mapping.inline())
        })
}

fn consistency(settings: &Consistency) -> Keys {
    let attempts = settings
        .operation_retry_max_attempts
        .map_or_else(|| quoted("unlimited"), |most| most.to_string());
    Keys::default()
        .text("operation_retry_period", &settings.operation_retry_period)
        .raw("operation_retry_max_attempts", Some(attempts))
        .maybe(
            "pending_operation_grace_period",
            settings.pending_operation_grace_period.as_ref(),
        )
        .text(
            "pending_operation_retention_period",
            &settings.pending_operation_retention_period,
        )
        .text(
            "dead_shadow_retention_period",
            &settings.dead_shadow_retention_period,
        )
        .flag("refresh_on_read", settings.refresh_on_read)
}

pub fn task(task: &Task) -> String {
    let keys = Keys::default()
        .text("name", &task.name)
        .maybe("description", task.description.as_ref())
        .text("activity", <&str>::from(&task.activity))
        .maybe("resource", task.activity.resource())
        .maybe("query", task.activity.query())
        .raw("bucket_size", task.bucket_size.map(|size| size.to_string()))
        .flag("suspended", task.suspended);
    let keys = match &task.schedule {
        Some(Schedule::Every(period)) => keys.text("every", period),
        Some(Schedule::Cron(line)) => keys.text("cron", line),
        Some(Schedule::At(time)) => keys.text("at", time),
        None => keys,
    };
    let keys = match &task.activity {
        Activity::ValidityScan(scan) => {
            let constraint = scan.constraint.as_ref().and_then(|constraint| {
                Keys::default()
                    .text("item", constraint.watched())
                    .text("activate_on", &constraint.activate_on)
                    .inline()
            });
            keys.text("query_style", scan.query_style)
                .flag("subtasks", scan.subtasks)
                .raw("validity_constraint", constraint)
        }
        Activity::Drain(drain) => keys
            .flag("full", drain.full)
            .maybe("attribute", drain.attribute.as_ref()),
        Activity::Unsupported(Unsupported {
            reason,
            query,
            script,
        }) => keys
            .text("reason", reason)
            .maybe("query", query.as_ref())
            .maybe("script", script.as_ref()),
        _ => keys,
    };
    let keys = match task.activity.action() {
        Some(BulkAction::Recompute) => keys.text("action", "recompute"),
        Some(BulkAction::Enable) => keys.text("action", "enable"),
        Some(BulkAction::Disable) => keys.text("action", "disable"),
        Some(BulkAction::Script(script)) => keys.text("action", "script").text("script", script),
        Some(BulkAction::Unassign { role }) => keys.text("action", "unassign").text("role", role),
        Some(BulkAction::Assign {
            role,
            valid_from,
            valid_to,
        }) => {
            let keys = keys.text("action", "assign").text("role", role);
            keys.maybe("valid_from", valid_from.as_ref())
                .maybe("valid_to", valid_to.as_ref())
        }
        None => keys,
    };
    keys.section("[[task]]")
}

pub fn historic(historic: &super::definitions::Historic) -> String {
    let keys = Keys::default()
        .text("resource", &historic.resource)
        .text("attribute", &historic.attribute);
    keys.texts("values", &historic.values)
        .section("[[historic]]")
}
