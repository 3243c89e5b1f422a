//! `why` names where each value comes from, and what is in the way of the rest.

use super::world::*;
use crate::ops::Collection;

impl TestRepo {
    /// What `why` says of an account, a role or a value, as `state | chains | obstacle | mend`. The
    /// last two are left out if there are none.
    async fn why(&self, user: &str, attribute: Option<&str>, name: &str) -> String {
        let findings = self.ops.why(user).await.unwrap();
        let finding = findings
            .iter()
            .rfind(|finding| finding.attribute.as_deref() == attribute && finding.name == name)
            .unwrap_or_else(|| panic!("{findings:#?}"));

        let parts = [
            Some(finding.state.to_string()),
            Some(finding.chains.join("; ")),
            finding.obstacle.clone(),
            finding.mend.clone(),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(" | ")
    }
}

const GROUPS: Option<&str> = Some("groups");

#[tokio::test]
async fn each_value_has_its_chain() {
    let world = World::new().await;
    world.import(&["1,Azure,Acacia,Sales"]).await;
    world
        .assign_between("aacacia", "vpn", None, Some("2026-03-31"))
        .await;
    world.assign("aacacia", "employee").await;
    world
        .ldap
        .add_value("aacacia", "businessCategory", "by hand");
    world.reconcile("directory").await.unwrap();

    for (attribute, name, expected) in [
        (
            GROUPS,
            "staff",
            "present | feed hr → role sales → role employee; operator → role employee",
        ),
        (
            GROUPS,
            "vpn",
            "present | operator → role vpn until 2026-04-01T00:00:00Z",
        ),
        (
            Some("employeeNumber"),
            "1",
            "present | the user's employee_number",
        ),
        (Some("businessCategory"), "by hand", "foreign | "),
    ] {
        assert_eq!(world.why("aacacia", attribute, name).await, expected);
    }
}

#[tokio::test]
async fn what_is_missing_or_lingering_names_its_obstacle_and_the_command() {
    let mut world = World::with_user("employee").await;

    world
        .assign_between("u", "vpn", Some("2026-03-02"), Some("2026-03-02"))
        .await;
    world.settle().await;
    assert_eq!(
        world.why("u", GROUPS, "vpn").await,
        "inactive |  | the assignment of vpn starts at 2026-03-02T00:00:00Z | idtop assign u vpn"
    );

    world.advance("P1D");
    assert_has(
        world.why("u", GROUPS, "vpn").await,
        "waits for a recompute, and no engine is running | idtop serve --until-idle",
    );

    world.settle().await;

    world.ldap.take_down();
    world.advance("P1D");
    world.settle().await;
    let id = world.show(Collection::Operations, "", "id").await;
    let lingering = world.why("u", GROUPS, "vpn").await;
    let expected = format!(
        "lingering | the assignment of vpn ended at 2026-03-03T00:00:00Z \
         | operation {id} is postponed until"
    );
    assert_has(&lingering, &expected);
    assert_has(&lingering, &format!("| idtop retry {id}"));

    world.set_maintenance("directory", true).await;
    assert_has(
        world.why("u", GROUPS, "vpn").await,
        "| idtop maintenance directory off",
    );

    world.ops.cancel(&[id.parse().unwrap()]).await.unwrap();
    assert_has(world.why("u", GROUPS, "vpn").await, "| idtop repair u");

    world
        .apply("[[role]]\nname = 'employee'\ngrants.directory.groups.script = 'throw 1'")
        .await;
    world.settle().await;
    assert_has(
        world.why("u", GROUPS, "").await,
        "missing |  | a script of the role employee throws",
    );

    world.unassign("u", "employee").await;
    assert_has(world.why("u", None, "u").await, "lingering");
}

#[tokio::test]
async fn a_leaver_and_a_failing_mapping_are_explained() {
    let world = World::new().await;
    world
        .import(&["1,Azure,Acacia,Legal", "2,Beige,Baobab,Legal"])
        .await;
    world.import(&["1,Azure,Acacia,Legal"]).await;
    assert_has(
        world.why("bbaobab", GROUPS, "staff").await,
        "the feed hr no longer lists it | put the row back, then: idtop reconcile hr",
    );

    world
        .redefine(&[("title = {}", "title.script = 'user.email.len()'")])
        .await;
    world.apply(&user("u", "{ role = 'vpn' }")).await;
    assert_has(
        world.why("u", None, "").await,
        "missing | definition file → role vpn | the mapping of title fails",
    );
}

#[tokio::test]
async fn a_row_that_failed_or_waits_in_a_held_import_is_named() {
    let world = World::new().await;
    world
        .redefine(&[(
            "roles =",
            "valid_to.script = 'if row.department != \"Legal\" { row.department }'\nroles =",
        )])
        .await;
    let rows: Vec<String> = (0..12)
        .map(|n| format!("{n},Sample,Person{n},Legal"))
        .collect();
    let mut rows: Vec<&str> = rows.iter().map(String::as_str).collect();
    world.import(&rows).await;

    rows[0] = "0,Sample,Person0,03/04/2030";
    world.import(&rows).await;
    assert_has(
        world.why("sperson0", None, "import of hr").await,
        "could have the day or the month first",
    );

    // A file with only one of the rows is held by the brake.
    world.import(&rows[1..2]).await;
    assert_has(
        world.why("sperson1", None, "import of hr").await,
        "any change to the user's row | idtop approve",
    );
}
