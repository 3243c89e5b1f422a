//! What a test can do with any target, and the definitions that go with the resource `t`.

use crate::scenarios::world::TestRepo;

/// The roles `one` and `two`. Each grants an account on `t`, the group `all` and a group of its
/// own.
pub const TARGET_ROLES: &str = "
    [[role]]
    name = 'one'
    grants.t.groups.value = ['all', 'one']

    [[role]]
    name = 'two'
    grants.t.groups.value = ['all', 'two']
";

/// The definition of a user, whose employee number is `N` and the first letter of the name.
pub fn person(name: &str, display_name: &str, roles: &[&str]) -> String {
    let initial = &name[..1];
    let assignments: Vec<_> = roles
        .iter()
        .map(|role| format!("{{ role = '{role}' }}"))
        .collect();
    let assignments = assignments.join(", ");

    format!(
        "
        [[user]]
        name = {name:?}
        given_name = {display_name:?}
        employee_number = 'N{initial}'
        assignments = [{assignments}]
        "
    )
}

/// The target's accounts in order, each as `name/display name/group+group`.
pub fn accounts_on(target: &impl TargetSystem) -> String {
    let mut accounts = target.accounts();
    accounts.sort();

    let mut texts = Vec::new();
    for mut account in accounts {
        account.groups.sort();
        let groups = account.groups.join("+");
        texts.push(format!(
            "{}/{}/{groups}",
            account.name, account.display_name
        ));
    }
    texts.join(" ")
}

/// An account as the target's own client sees it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct TargetAccount {
    pub name: String,
    pub display_name: String,
    pub groups: Vec<String>,
}

/// What a target calls the attributes of an account.
pub struct AttributeNames {
    pub name: &'static str,
    pub number: &'static str,
    pub display_name: &'static str,
}

/// A system that idtop provisions to. Implement this to run the contract on a new connector.
pub trait TargetSystem {
    const ATTRIBUTES: AttributeNames;

    /// The keys of the resource's definition that name the connector and its connection.
    fn connection(&self, repo: &TestRepo) -> String;

    fn accounts(&self) -> Vec<TargetAccount>;

    /// Creates an account with this employee number.
    fn add(&mut self, name: &str, number: &str);

    /// Puts an account in a group.
    fn join(&mut self, name: &str, group: &str);

    /// Deletes an account.
    fn remove(&mut self, name: &str);

    /// Begins or ends an outage.
    fn set_reachable(&mut self, reachable: bool);

    /// Lets the engine do the work that is due. A manual target also does its own part.
    async fn settle(&mut self, repo: &TestRepo) {
        repo.settle().await;
    }

    /// The definition of the resource `t`, with `settings` as further keys. A disabled account has
    /// the display name `off`.
    fn resource(&self, repo: &TestRepo, settings: &str) -> String {
        let connection = self.connection(repo);
        let AttributeNames {
            name,
            number,
            display_name,
        } = Self::ATTRIBUTES;

        format!(
            r#"
            [[resource]]
            name = 't'
            {settings}
            sync.correlate.{number} = 'employee_number'
            {connection}
            attributes.{name} = {{ from = 'name', identifier = true }}
            attributes.{number} = {{ from = 'employee_number' }}
            attributes.{display_name} = {{ script = 'if enabled {{ user.given_name }} else {{ "off" }}' }}
            attributes.groups = {{ strategy = 'merge' }}
            "#
        )
    }
}
